"""A configuration with all that it refers to loaded and checked. Making one is slow, and changes nothing."""

import ssl
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ntrip.accounts import Accounts
from ntrip.accounts.area import Area, load_area
from ntrip.correction.correction import Correction, load_correction
from ntrip.correction.shift import year_of
from ntrip.correction.source_epoch import with_surveyed_m
from ntrip.recordings.playback import carries_date, files_of
from ntrip.settings.caster import TlsSettings
from ntrip.settings.file import Settings, blame, load_settings
from ntrip.settings.mqtt import BrokerSettings
from ntrip.settings.sources import (
    MqttSourceSettings,
    NetworkSettings,
    RelaySettings,
    ReplaySettings,
    SerialSettings,
    SourceSettings,
    TcpSettings,
    UpstreamSettings,
)
from ntrip.sources.network import run_network
from ntrip.sources.relay import run_relay
from ntrip.sources.replay import run_replay
from ntrip.sources.serial_port import run_serial
from ntrip.sources.stream.stream import Stream
from ntrip.sources.tcp import run_tcp
from ntrip.sources.upstream import client_context
from transform.catalog import Catalog
from transform.errors import SettingsError, TransformError

Driver = Callable[[Stream], Awaitable[None]]


@dataclass(frozen=True)
class LoadedConfig:
    settings: Settings
    catalog: Catalog
    corrections: dict[str, dict[str, Correction]]
    """By mountpoint, then by source."""
    drivers: dict[str, Driver]
    """For the sources that fetch their stream on their own."""
    client_contexts: dict[str, ssl.SSLContext | None]
    server_context: ssl.SSLContext | None
    accounts: Accounts
    broker_context: ssl.SSLContext | None
    areas: dict[str, Area]
    """By mountpoint."""


def load_config(path: Path) -> LoadedConfig:
    settings = load_settings(path)
    with blame(path):
        return make_config(settings)


def make_config(settings: Settings) -> LoadedConfig:
    if not (settings.mountpoints or settings.sources or settings.web):
        raise SettingsError("there is nothing to serve; add [sources.NAME] and [mountpoints.NAME]")
    _check_places(settings)
    catalog = Catalog(settings)
    for name in settings.models:
        with blame(f"models.{name}"):
            catalog.model(name)
    settings = with_surveyed_m(settings, catalog, year_of(time.time()))
    contexts, drivers = {}, {}
    for name, source in settings.sources.items():
        with blame(f"sources.{name}.frame"):
            catalog.frame(source.frame or "CHTRS95")
        if isinstance(source, UpstreamSettings):
            with blame(f"sources.{name}.ca_file"):
                contexts[name] = client_context(source.url, source.ca_file)
        if isinstance(source, MqttSourceSettings):
            contexts[name] = _broker_context(source, f"sources.{name}")
        if driver := _driver(settings, name, source, contexts.get(name)):
            drivers[name] = driver
    for name, upload in settings.uploads.items():
        with blame(f"uploads.{name}.ca_file"):
            contexts[f"uploads/{name}"] = client_context(upload.url, upload.ca_file)
    for name, receiver in settings.alerts.items():
        if receiver.ca_file:
            with blame(f"alerts.{name}.ca_file"):
                _check_certificate(receiver.ca_file)
    corrections = {
        name: {source: load_correction(settings, name, source, catalog) for source in mountpoint.source}
        for name, mountpoint in settings.mountpoints.items()
    }
    for name, own in corrections.items():
        if any(
            one.settings.publish and one.needs_gga and not one.settings.publish_at for one in own.values()
        ):
            problem = "the shift depends on where a rover is, and a topic's listeners do not say"
            remedy = "state the site that it is for, as [latitude, longitude, height]"
            raise SettingsError(f"mountpoints.{name}.publish_at: {problem}; {remedy}")
    broker_context = _broker_context(settings.mqtt, "mqtt") if settings.mqtt else None
    with blame("caster.tls"):
        server_context = _server_context(settings.caster.tls) if settings.caster.tls else None
    with blame("accounts.path"):
        accounts = Accounts.load(settings.accounts.path) if settings.accounts else Accounts.empty()
    areas = {}
    for name, mountpoint in settings.mountpoints.items():
        if mountpoint.area:
            with blame(f"mountpoints.{name}.area"):
                areas[name] = load_area(mountpoint.area)
    return LoadedConfig(
        settings, catalog, corrections, drivers, contexts, server_context, accounts, broker_context, areas
    )


def _check_places(settings: Settings) -> None:
    if settings.web and settings.web.listen.port and settings.web.listen in settings.caster.listen:
        raise SettingsError("web.listen: the caster listens there; choose another port")
    if settings.journal and settings.journal.path.is_dir():
        raise SettingsError(f"journal.path: {settings.journal.path} is a folder; name a file in it")
    for table, sections in (("sources", settings.sources), ("mountpoints", settings.mountpoints)):
        for name, section in sections.items():
            if section.record and section.record.is_file():
                raise SettingsError(f"{table}.{name}.record: {section.record} is a file; name a folder")


def _driver(
    settings: Settings, name: str, source: SourceSettings, context: ssl.SSLContext | None
) -> Driver | None:
    match source:
        case RelaySettings():
            return partial(run_relay, source, context)
        case NetworkSettings():
            return partial(run_network, context)
        case TcpSettings():
            return partial(run_tcp, source)
        case MqttSourceSettings():
            from ntrip.sources.mqtt import run_mqtt

            return partial(run_mqtt, source, context)
        case SerialSettings():
            return partial(run_serial, source)
        case ReplaySettings():
            with blame(f"sources.{name}.path"):
                files = files_of(source.path)
                is_dated = source.date or carries_date(files)
            if not is_dated and any(name in m.source and m.transforms for m in settings.mountpoints.values()):
                problem = (
                    "RTCM does not say on which day it was recorded; add that, such as date = 2021-03-19"
                )
                raise SettingsError(f"sources.{name}.date: {problem}")
            return partial(run_replay, source, files)
    return None


def _broker_context(broker: BrokerSettings, key: str) -> ssl.SSLContext | None:
    from ntrip.sources.broker import broker_context  # late, so that only a caster with a broker loads aiomqtt

    with blame(key):
        return broker_context(broker)


def _check_certificate(path: Path) -> None:
    try:
        ssl.create_default_context(cafile=path)
    except OSError:
        raise TransformError(f"{path} is not a readable PEM certificate") from None


def _server_context(tls: TlsSettings) -> ssl.SSLContext:
    for path in (tls.certificate, tls.key):
        try:
            path.open("rb").close()
        except OSError as error:
            raise TransformError(f"{path} cannot be read: {error.strerror}") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(tls.certificate, tls.key, password="")
    except ssl.SSLError:
        files = f"{tls.certificate} and {tls.key}"
        raise TransformError(
            f"{files} must be a PEM certificate and its own key, without a passphrase"
        ) from None
    return context
