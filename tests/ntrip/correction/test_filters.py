from tests.support import rtcm
from tests.support.feeds import Bench
from tests.support.rtcm import ZIMMERWALD, epoch, numbers, observations, only, station


def test_the_last_message_that_is_kept_ends_its_epoch():
    mount = Bench('drop_messages = ["1091-1097"]')
    rover = mount.rover()
    for part in rtcm.split(epoch(1) + epoch(2)):
        mount.push(part)
    assert rover.frames == [station(), observations(1), station(), observations(2)]


def test_only_messages_and_untouched_flags():
    mount = Bench("only_messages = [1074, 1094]")
    rover = mount.rover()
    mount.push(epoch(1), rtcm.frame((1019, 12)))
    assert rover.frames == rtcm.split(epoch(1))[1:]


def test_periods_keep_the_same_epochs_and_a_new_station_passes_at_once():
    mount = Bench("message_period_s = { 1005 = 10, 1074 = 5, 1094 = 5 }")
    rover = mount.rover()
    moved = (ZIMMERWALD[0] + 1, *ZIMMERWALD[1:])
    for second in range(1, 14):
        mount.steady_s = second
        mount.push(epoch(second, ZIMMERWALD if second < 13 else moved))
    assert numbers(rover.frames) == [1005, 1074, 1094, 1074, 1094, 1005, 1005]
    assert [rtcm.decode(one).DF004 for one in only(rover.frames, 1074)] == [5000, 10_000]
    assert rover.frames[-1] == station(moved)
