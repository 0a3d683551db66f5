"""What goes over the broker. All of it is checked on arrival; unknown keys are left for later releases."""

from typing import Annotated, Literal, Self
from urllib.parse import quote

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from ntrip.rtcm.framing import Framer, number_of
from ntrip.rtcm.station import REFERENCE_POINTS
from ntrip.settings.sources import SourceSettings


class Topics:
    def __init__(self, prefix: str, node: str) -> None:
        self.root = f"{prefix.rstrip('/')}/v1/"
        self.status = f"{self.root}status/{quote(node, safe='')}"
        self.monitors = f"{self.root}monitors/{quote(node, safe='')}"
        self.rovers = f"{self.root}rovers/{quote(node, safe='')}"

    def rtcm(self, mountpoint: str) -> str:
        return f"{self.root}rtcm/{mountpoint}"

    def cluster(self, kind: str) -> str:
        return f"{self.root}cluster/{kind}"


class Checked(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="allow")


class Envelope(Checked):
    version: Literal[1] = 1
    node: str
    instance: str
    """Random for each process, so that two of one name are told apart."""

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


class Beat(Envelope):
    """Each node's sign of life."""

    steady_s: float
    ahead_s: dict[str, float]
    """By instance: its steady clock is at least this far ahead of the sender's."""
    can: set[str]
    """The duties that the sender could take on."""
    does: set[str]
    wants: set[str]
    """The sources that its rovers need."""
    mountpoints: dict[str, set[str]]
    """Their names, by what they deliver and with which models."""
    watching: bool
    """Whether an operator there is looking at all rovers."""
    alerts: set[str] = Field(default_factory=set)
    """Digests of the alarms that it tells people of."""


class Order(Envelope):
    """To disconnect a rover. It comes back with `done` set."""

    to: str
    rover: str
    done: bool | None = None


def _station_frame(text: str) -> str:
    frame = bytes.fromhex(text)
    if frame and not (Framer().feed(frame) == [frame] and number_of(frame) in REFERENCE_POINTS):
        raise ValueError("not a station message")
    return text


StationHex = Annotated[str, AfterValidator(_station_frame)]


class Packet(Envelope):
    """The line in front of a burst of a source. With no burst behind it, it ends the session."""

    source: str
    meaning: str
    peer: str
    began_s: float
    """Unix time. It names the session, and tells which of two bases came first."""
    number: int
    steady_s: float
    station: StationHex
    """In force before this burst, so that no receiver depends on any earlier packet."""
    trusted: StationHex
    """While the sender distrusts the station: the coordinate from before."""
    recorded_s: Annotated[float, Field(gt=0, lt=1e10)] | None

    def pack(self, burst: bytes) -> bytes:
        return self.encode() + b"\n" + burst

    @classmethod
    def unpack(cls, payload: bytes) -> tuple[Self, bytes]:
        line, _, burst = payload.partition(b"\n")
        return cls.model_validate_json(line), burst


def meaning_of(settings: SourceSettings) -> str:
    """All that two nodes must agree on to compute the same from a source."""
    day = f", recorded on {settings.date}" if settings.date else ""
    frame = settings.frame and settings.frame.upper()
    return f"{settings.type}, {settings.format}, frame {frame}, epoch {settings.epoch}{day}"


class _Source(Checked):
    name: str
    type: str
    connected: bool
    age_s: float | None
    problem: str | None
    station_id: int | None
    lat_deg: float | None
    lon_deg: float | None
    bytes: int
    frames: int
    crc_errors: int
    skipped_bytes: int
    periods_s: dict[str, float | None]


class _Mountpoint(Checked):
    name: str
    sources: list[str]
    summary: str
    models: str
    rovers: int


class NodeStatus(Envelope):
    """With `online` false, it is the will that the broker sends for a node that has gone."""

    online: bool
    time_s: float | None = None
    sources: list[_Source] = []
    mountpoints: list[_Mountpoint] = []
    alarms: list[str] = []


class _Position(Checked):
    lat_deg: float
    lon_deg: float
    height_m: float | None


class _HeightGrid(Checked):
    cell_deg: list[float]


class _Rover(Checked):
    id: str
    user: str | None
    address: str
    agent: str
    mountpoint: str
    source: str
    began_s: float
    bytes_sent: int
    fix: str | None
    position: _Position | None
    shift_m: tuple[float, float, float] | None
    height_grid: _HeightGrid | None
    models: str
    waiting: str | None
    doubt: str | None = None
    gga_problem: str | None = None


class RoverPage(Envelope):
    time_s: float
    """The same on all pages of one list."""
    page: int
    pages: int
    rovers: list[_Rover]
