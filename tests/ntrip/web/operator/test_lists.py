"""Long lists stay short, and a source's last hour."""

import time

from ntrip.web.operator import overview, routes
from ntrip.web.operator.source_history import SourceHistory
from tests.support import rtcm
from tests.support.live import SWISS, until
from tests.support.web import operated

MANY = "".join(
    f'[sources.B{n:02}]\ntype = "push"\npassword = "secret"\nframe = "CHTRS95"\n'
    f'[mountpoints.M{n:02}]\nsource = "B{n:02}"\npublic = true\n'
    for n in range(30)
)


def names(rows):
    return [row["name"] for row in rows]


async def test_sources_and_mountpoints_are_searched_and_paged(tmp_path, monkeypatch):
    monkeypatch.setattr(routes, "SAMPLE_S", 0.05)
    async with operated(tmp_path, SWISS + MANY) as (live, operator):
        (await live.base()).send(rtcm.epoch(1))
        state = await operator.state_when(lambda state: state["source_states"].get("live") and state["bases"])
        assert state["paging"]["sources"] == {"all": 31, "found": 31, "page": 1, "pages": 6}
        assert names(state["sources"]) == [f"B{n:02}" for n in range(6)]  # The live one comes last.
        assert (len(state["mountpoints"]), state["bases"][0][0]) == (overview.MOUNTPOINT_ROWS, "ZIMM")

        state = await operator.state(sources_page=99, mountpoints_search="b2 M2", mountpoints_page=1, west=9)
        assert (names(state["sources"]), state["bases"]) == (["ZIMM"], [])
        assert names(state["mountpoints"]) == [f"M{n}" for n in range(20, 30)]

        state = await operator.state_when(
            lambda one: "d" in one["sources"][0]["last_hour"], sources_search="B07"
        )
        assert (names(state["sources"]), state["source_states"]["not connected"]) == (["B07"], 30)


async def test_the_last_hour_keeps_a_letter_a_minute_and_no_more(tmp_path):
    async with operated(tmp_path) as (live, _):
        history, stream = SourceHistory(), live.caster.sources.streams["ZIMM"]

        async def sample(at_s, age_s=0):
            stream.heard_s = time.monotonic() - age_s
            await history.sample([stream], at_s)
            return history.last_hour("ZIMM")

        assert await sample(0) == " " * 59 + "d"
        (await live.base()).send(rtcm.epoch(1))
        await until(lambda: stream.traffic.frames)
        await sample(60)
        await sample(120)
        await sample(130, age_s=6)
        await sample(140)
        stream.traffic.failures += 1
        await sample(180)
        assert (await sample(300)).lstrip() == "dlmm l"
        assert await sample(300 + 59 * 60) == "l" + " " * 58 + "l"
        await history.sample([], 4000)
        assert history.last_hour("ZIMM").isspace()
