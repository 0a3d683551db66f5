"""This node's Prometheus metrics. All but the two histograms are read only when asked for."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from importlib.metadata import version

from aiohttp import web
from prometheus_client import Histogram, Metric, ProcessCollector, generate_latest

from ntrip.caster.caster import Caster
from ntrip.caster.status import is_resting
from ntrip.caster.uploads.upload import Upload
from ntrip.cluster.node import Cluster
from ntrip.monitor.monitors import Monitors
from ntrip.sources.stream.stream import Stream

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)
_LAG_PROBE_S = 0.1

_OF_SOURCES: dict[str, tuple[str, Callable[[Stream], float | None]]] = {
    "source_connected": ("1 while the source is connected", lambda one: one.is_connected),
    "source_resting": ("1 while it is opened for rovers, and none needs it", is_resting),
    "source_sessions": (
        "Upstream sessions of a vrs source",
        lambda one: one.vrs.sessions if one.vrs else None,
    ),
    "source_failures_total": ("Connections that failed or were dropped", lambda one: one.traffic.failures),
    "source_unfit": ("1 while the source cannot be transformed", lambda one: one.unfit is not None),
    "source_age_seconds": ("Time since data last came", lambda one: one.age_s),
    "source_bytes_total": ("Bytes received", lambda one: one.traffic.bytes),
    "source_frames_total": ("RTCM frames with a good CRC", lambda one: one.traffic.frames),
    "source_crc_errors_total": ("RTCM frames with a bad CRC", lambda one: one.traffic.crc_errors),
    "source_skipped_bytes_total": ("Bytes outside any good frame", lambda one: one.traffic.skipped_bytes),
}
_OF_UPLOADS: dict[str, tuple[str, Callable[[Upload], float]]] = {
    "upload_connected": ("1 while the other caster has accepted it", lambda one: one.is_connected),
    "upload_bytes_total": ("Bytes written to the other caster", lambda one: one.bytes_sent),
    "upload_failures_total": ("Connections that failed or ended", lambda one: one.failures),
}
_OF_MONITORS = {
    "ok": "1 while a fresh result is within the limits",
    "east_mm": "Result minus known coordinate, east",
    "north_mm": "Result minus known coordinate, north",
    "up_mm": "Result minus known coordinate, up",
    "fix_rate": "The share of the window's epochs that are fixed",
    "stops_serving": "1 while the monitor keeps its mountpoint from serving",
}


def add_metrics(
    app: web.Application,
    caster: Caster,
    cluster: Cluster | None,
    monitors: Monitors,
    lost_log_lines: Callable[[], int],
) -> None:
    metrics = _Metrics(caster, cluster, monitors, lost_log_lines)
    app.router.add_get("/metrics", metrics.handle)
    app.cleanup_ctx.append(metrics.measure)


class _Metrics:
    def __init__(
        self, caster: Caster, cluster: Cluster | None, monitors: Monitors, lost_log_lines: Callable[[], int]
    ) -> None:
        self._caster, self._cluster, self._lost_log_lines = caster, cluster, lost_log_lines
        self._monitors = monitors
        self._version = version("epochcaster")
        self._process = ProcessCollector(registry=None)
        self._delay = _histogram(
            "delay_seconds", "From a burst's arrival in the system until the write to its last rover"
        )
        self._lag = _histogram("event_loop_lag_seconds", "How late a timer of the event loop fires")

    async def measure(self, _: web.Application) -> AsyncIterator[None]:
        for stream in self._caster.sources.streams.values():
            self._watch(stream)
        self._caster.sources.on_new_stream.append(self._watch)
        probe = asyncio.create_task(self._probe_lag())
        yield
        probe.cancel()

    async def handle(self, _: web.Request) -> web.Response:
        reading = _Reading(
            [*self._of_caster(), *self._of_sources(), *self._of_monitors(), *self._of_cluster()]
        )
        for collector in (self._delay, self._lag, self._process):
            reading.families += collector.collect()
        for family in reading.families:
            for sample in family.samples:
                sample.labels["node"] = self._caster.settings.caster.node
        body = await asyncio.to_thread(generate_latest, reading)
        return web.Response(body=body, headers={"Content-Type": _CONTENT_TYPE})

    def _watch(self, stream: Stream) -> None:
        stream.on_burst = self._time_burst

    def _time_burst(self, delay_s: float) -> None:
        arrived_s = time.monotonic() - delay_s
        self._caster.sessions.outbox.then(lambda: self._delay.observe(time.monotonic() - arrived_s))

    async def _probe_lag(self) -> None:
        while True:
            due_s = time.monotonic() + _LAG_PROBE_S
            await asyncio.sleep(_LAG_PROBE_S)
            self._lag.observe(max(0, time.monotonic() - due_s))

    def _of_caster(self) -> Iterator[Metric]:
        caster = self._caster
        rovers: Counter[str] = Counter()
        unconverted: Counter[str] = Counter()
        for mountpoint in caster.mountpoints.all():
            rovers[mountpoint.name] += len(mountpoint.rovers)
            for correction in mountpoint.corrections.values() if mountpoint.settings.msm else ():
                unconverted[mountpoint.name] += correction.counts.unconverted
        refusals = {str(status): count for status, count in caster.refusals.by_status.items()}
        yield _labelled("build_info", "Always 1", "version", {self._version: 1})
        yield _labelled("rovers", "Connected rovers", "mountpoint", rovers)
        yield _labelled("refusals_total", "Refused NTRIP requests", "status", refusals)
        yield _labelled("msm_unconverted_total", "Frames that msm = 4 left out", "mountpoint", unconverted)
        yield _single("log_dropped_lines_total", "Lines that the log has lost", self._lost_log_lines())
        yield _single("alarms", "Alarms of this node", len(caster.alarms.current))
        yield _single("alerts_failing", "Receivers that alerts do not reach", len(caster.alerts.failures()))
        yield _single("sessions_total", "Rovers admitted", caster.sessions.begun)
        yield _single("sent_bytes_total", "Bytes written to rovers", caster.sessions.bytes_sent)
        yield _single("connections", "Open NTRIP connections", len(caster.connections.open))
        yield _single("connections_limit", "NTRIP connections allowed", caster.connections.limits.connections)
        yield _single(
            "recording_failing", "1 while recordings cannot be written", bool(caster.archive.problem)
        )
        uploads = caster.uploads.running()
        for name, (meaning, value_of) in _OF_UPLOADS.items():
            yield _labelled(name, meaning, "upload", {key: value_of(one) for key, one in uploads.items()})
        if journal := caster.journal:
            yield _single("journal_failing", "1 while the journal cannot be written", bool(journal.problem))
            yield _single("journal_dropped_rows_total", "Rows that the journal has lost", journal.dropped)

    def _of_sources(self) -> Iterator[Metric]:
        streams = self._caster.sources.streams
        for name, (meaning, value_of) in _OF_SOURCES.items():
            yield _labelled(name, meaning, "source", {key: value_of(one) for key, one in streams.items()})

    def _of_monitors(self) -> Iterator[Metric]:
        statuses = [one | {"ok": one["state"] == "ok"} for one in self._monitors.statuses()]
        for key, meaning in _OF_MONITORS.items() if statuses else ():
            yield _labelled(f"monitor_{key}", meaning, "monitor", {one["name"]: one[key] for one in statuses})

    def _of_cluster(self) -> Iterator[Metric]:
        if cluster := self._cluster:
            yield _single("broker_connected", "1 while the broker is connected", cluster.connected)
            yield _single(
                "broker_dropped_messages_total", "Messages lost, late or malformed", cluster.dropped
            )
            yield _single("cluster_nodes", "Live nodes, this one included", 1 + len(cluster.others()))
            yield _single("cluster_alarms", "Alarms about the service as a whole", len(cluster.alarms()))


class _Reading:
    """Values of one moment, which a thread may format."""

    def __init__(self, families: list[Metric]) -> None:
        self.families = families

    def collect(self) -> list[Metric]:
        return self.families


def _histogram(name: str, meaning: str) -> Histogram:
    return Histogram(f"epochcaster_{name}", meaning, buckets=_BUCKETS_S, registry=None)


def _family(name: str, meaning: str, samples: list[tuple[dict[str, str], float]]) -> Metric:
    name = f"epochcaster_{name}"
    family = Metric(name.removesuffix("_total"), meaning, "counter" if name.endswith("_total") else "gauge")
    for labels, value in samples:
        family.add_sample(name, labels, value)
    return family


def _single(name: str, meaning: str, value: float) -> Metric:
    return _family(name, meaning, [({}, value)])


def _labelled(name: str, meaning: str, label: str, values: Mapping[str, float | None]) -> Metric:
    return _family(name, meaning, [({label: key}, one) for key, one in values.items() if one is not None])
