"""Converting an epoch to MSM4 against reading it with pyrtcm, in one run.

    python bench/msm.py FILE

FILE is raw RTCM 3 with MSM5, MSM6 or MSM7. Conversion is timed as a mountpoint with `msm = 4` does it,
with its filter. Fails if it takes more than a tenth of pyrtcm's time.
"""

import sys
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from pyrtcm import RTCMMessage

from ntrip.correction.filters import MessageFilter
from ntrip.rtcm.epochs import EpochTracker, Message
from ntrip.rtcm.framing import Framer, payload_of
from ntrip.rtcm.msm import MSM4_OF, as_msm4
from ntrip.settings.mountpoints import MountpointSettings

EPOCHS = 50
ROUNDS = 3
LIMIT = 0.1


def epochs_of(path: Path) -> list[list[Message]]:
    epochs: list[list[Message]] = [[]]
    for message in EpochTracker().mark(Framer().feed(path.read_bytes())):
        if message.after_epoch:
            epochs.append([])
        if MSM4_OF.get(message.number, message.number) != message.number:
            epochs[-1].append(message)
    return list(islice(filter(None, epochs), EPOCHS))


def each_s(work: Callable[[list[Message]], object], epochs: list[list[Message]]) -> float:
    as_msm4.cache_clear()
    began_s = time.process_time()
    for epoch in epochs:
        work(epoch)
    return (time.process_time() - began_s) / len(epochs)


def main() -> int:
    if len(sys.argv) != 2 or not (epochs := epochs_of(Path(sys.argv[1]))):
        sys.exit(__doc__)
    chosen = MessageFilter(MountpointSettings(source=["BASE"], msm=4))

    def convert(epoch: list[Message]) -> list[Message]:
        return chosen.apply(epoch, 0.0)

    def read(epoch: list[Message]) -> list[RTCMMessage]:
        return [RTCMMessage(payload_of(message.frame)) for message in epoch]

    rounds = [(each_s(convert, epochs), each_s(read, epochs)) for _ in range(ROUNDS)]
    ours_s, theirs_s = map(min, zip(*rounds, strict=True))
    before = sum(len(message.frame) for epoch in epochs for message in epoch) / len(epochs)
    after = sum(len(message.frame) for epoch in epochs for message in convert(epoch)) / len(epochs)
    print(f"{len(epochs)} epochs, from {before:.0f} to {after:.0f} bytes each")
    print(f"converting {1000 * ours_s:.3f} ms, pyrtcm reading {1000 * theirs_s:.2f} ms")
    print(f"ratio {ours_s / theirs_s:.3f}, limit {LIMIT}")
    return int(ours_s > LIMIT * theirs_s)


if __name__ == "__main__":
    sys.exit(main())
