"""A rover that connects again and again is counted, and does not fill the log."""

import logging

from ntrip.caster.rovers import reconnects
from tests.support.live import running, until
from tests.support.rtcm import epoch


async def test_short_sessions_are_counted_and_a_long_one_has_its_line(tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(reconnects, "TOLERATED", 2)
    async with running(tmp_path) as live:
        (await live.base()).send(epoch(1))
        await until(lambda: live.caster.sources.streams["ZIMM"].station_message)
        for count in range(7):
            rover = await live.rover("PLAIN")
            await rover.until_count(1005)
            if count == 6:
                monkeypatch.setattr(reconnects, "SHORT_S", 0)
            rover.close()
            await until(lambda: not live.caster.sessions.rovers)
    assert caplog.text.count("on PLAIN connected") == 2
    assert caplog.text.count("on PLAIN left") == 3
    assert "dropped 127.0.0.1 /PLAIN: it keeps leaving within seconds (3 times)" in caplog.text
