import logging

from ntrip.caster.alarms import Alarms


def test_a_beginning_and_an_end_are_told_once_though_the_text_changes(caplog):
    caplog.set_level(logging.INFO)
    alarms, present, heard = Alarms(), {}, []
    alarms.add(lambda: present)
    alarms.add(lambda: {"own": "logs for itself"}, level=None)
    alarms.listeners.append(heard.append)
    for text in ("3 mm off", "3 mm off", "4 mm off"):
        present["THUN"] = text
        alarms.update()
    assert alarms.current == {"THUN": "4 mm off", "own": "logs for itself"}
    present.clear()
    alarms.update()
    alarms.update()
    assert heard == [
        ("THUN", "3 mm off", True),
        ("own", "logs for itself", True),
        ("THUN", "4 mm off", False),
    ]
    assert caplog.messages == ["alarm: 3 mm off", "no longer so: 4 mm off"]


def test_a_part_or_a_listener_that_fails_hides_no_alarm():
    alarms, heard = Alarms(), []
    alarms.add(lambda: 1 / 0)
    alarms.listeners += [lambda _: 1 / 0, heard.append]
    alarms.flash("event", "it happened")
    alarms.update()
    assert heard == [("event", "it happened", True)]
