"""Whether the nodes differ in name, and in nothing that a rover could notice."""

from collections import Counter
from collections.abc import Iterator

from ntrip.caster.caster import Caster
from ntrip.caster.config import LoadedConfig
from ntrip.cluster.peers import Peers

Deliveries = dict[str, set[str]]
"""Mountpoints' names, by what they deliver and with which models."""


class Agreement:
    def __init__(self, caster: Caster) -> None:
        self._caster = caster
        self._loaded, self._ours = caster.loaded, _deliveries(caster.loaded)

    @property
    def ours(self) -> Deliveries:
        if self._loaded is not self._caster.loaded:
            self._loaded, self._ours = self._caster.loaded, _deliveries(self._caster.loaded)
        return self._ours

    def differences(self, peers: Peers) -> Iterator[tuple[str, str]]:
        """Each with its key as an alarm."""
        beats = [peer.beat for peer in peers.live.values()]
        for name, count in Counter([peers.node, *(beat.node for beat in beats)]).items():
            if count > 1:
                yield (
                    f"name/{name}",
                    f'several processes are named "{name}"; give each its own EPOCHCASTER_NODE',
                )
        for beat in (beat for beat in beats if beat.mountpoints != self.ours):
            ours, theirs = _by_name(self.ours), _by_name(beat.mountpoints)
            for name in {name for name, _ in ours.items() ^ theirs.items()}:
                yield (
                    f"differs/{beat.node}/{name}",
                    f"mountpoint {name} differs: node {peers.node} has ({ours.get(name, 'none')}), "
                    f"and node {beat.node} has ({theirs.get(name, 'none')}); "
                    "give both the same configuration and models, and reload",
                )


def _deliveries(loaded: LoadedConfig) -> Deliveries:
    found: Deliveries = {}
    for name, corrections in loaded.corrections.items():
        texts = dict.fromkeys(text for one in corrections.values() for text in (one.summary(), one.models))
        found.setdefault("; ".join(filter(None, texts)), set()).add(name)
    return found


def _by_name(deliveries: Deliveries) -> dict[str, str]:
    return {name: text for text, names in deliveries.items() for name in names}
