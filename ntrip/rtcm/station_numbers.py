"""Noticing that observations have begun to come from another station than the one last named."""


class StationNumbers:
    """Only a change counts, since some bases number their observations and their station differently."""

    __slots__ = ("_named", "observers", "station_id")

    def __init__(self) -> None:
        self.station_id: int | None = None
        """That of the last station message; None while there is none, or it holds no longer."""
        self.observers: dict[int, int] = {}
        """The station that each kind of observation is expected from."""
        self._named: int | None = None

    def name(self, station_id: int) -> None:
        """Take a 1005 or 1006."""
        if station_id != self._named:
            self._replace(self._named, station_id)
        self.station_id = self._named = station_id

    def observe(self, number: int, observer: int) -> None:
        before, known = self.observers.get(number), self.observers.values()
        if before is None and observer not in known and self.station_id in known:
            before = self.station_id
        if before is not None and before != observer:
            self._replace(before, observer)
            if observer != self.station_id:
                self.station_id = None
        self.observers[number] = observer

    def _replace(self, old: int | None, new: int) -> None:
        self.observers = {number: new if one == old else one for number, one in self.observers.items()}
