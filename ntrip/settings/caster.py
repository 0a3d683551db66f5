"""The sections that concern the caster as a whole."""

import os
import platform
from typing import Annotated

from pydantic import Field, PositiveFloat, PositiveInt

from ntrip.settings.values import Address, Addresses
from transform.settings.toml_file import ConfigPath, Section


class TlsSettings(Section):
    listen: Addresses
    certificate: ConfigPath
    key: ConfigPath


class CasterSettings(Section):
    listen: Addresses = (Address("127.0.0.1", 2101),)
    tls: TlsSettings | None = None
    reuse_port: bool = False
    chunked: bool = True
    log_positions: bool = True
    node: str = Field(default_factory=lambda: os.environ.get("EPOCHCASTER_NODE") or platform.node())

    name: str = "epochcaster"
    operator: str = ""
    country: Annotated[str, Field(pattern=r"^([A-Z]{3})?$")] = ""
    host: str | None = None
    url: str = ""
    fee: bool = False


class LimitSettings(Section):
    connections: PositiveInt = 50_000
    connections_per_address: PositiveInt = 20_000
    request_s: PositiveFloat = 10
    lag_s: PositiveFloat = 6
    gga_per_s: PositiveInt = 100
    upload_bytes_per_s: PositiveInt = 100_000


class AccountSettings(Section):
    path: ConfigPath


class JournalSettings(Section):
    path: ConfigPath
    positions: bool = False
    positions_days: PositiveFloat = 30


class RecordingSettings(Section):
    rotate_minutes: PositiveFloat = 60
    keep_days: PositiveFloat | None = None
