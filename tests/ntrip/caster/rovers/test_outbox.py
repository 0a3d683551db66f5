import asyncio

from ntrip.caster.rovers.outbox import Outbox


class Wire(list):
    __hash__ = object.__hash__
    write = list.append
    closing = False

    def is_closing(self):
        return self.closing


async def test_what_a_rover_is_sent_in_one_turn_is_one_write():
    outbox, one, other = Outbox(), Wire(), Wire()
    for wire, data in (one, b"1005"), (other, b"1074"), (one, b"1023"):
        outbox.put(wire, data)
    await asyncio.sleep(0)
    outbox.put(one, b"1074")
    await asyncio.sleep(0)
    assert (one, other) == ([b"10051023", b"1074"], [b"1074"])


async def test_the_first_of_a_crowd_does_not_wait_for_the_last():
    outbox, wires = Outbox(), [Wire() for _ in range(1001)]
    for wire in wires:
        outbox.put(wire, b"1074")
    assert wires[0] == [b"1074"]
    await asyncio.sleep(0)
    assert wires == [[b"1074"]] * 1001


async def test_a_rover_that_has_gone_keeps_nobody_from_their_data():
    outbox, gone, other, seen = Outbox(), Wire(), Wire(), []
    outbox.put(gone, b"1074")
    outbox.put(other, b"1074")
    outbox.then(lambda: seen.append([*other]))
    gone.closing = True
    await asyncio.sleep(0)
    assert (gone, seen) == ([], [[b"1074"]])
