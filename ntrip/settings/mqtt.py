"""[mqtt]: the broker that status and corrections go to, and that joins several nodes."""

import re
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from ntrip.settings.values import Address, Secret, parse_address
from transform.settings.toml_file import BadKey, ConfigPath, Section


class BrokerUrl(NamedTuple):
    address: Address
    tls: bool

    def __str__(self) -> str:
        return f"mqtt{'s' * self.tls}://{self.address}"


def _url(text: Any) -> BrokerUrl:
    if "@" in str(text):
        raise ValueError('holds a login; give that as "user" and "password"')
    parts = re.fullmatch(
        r"mqtt(s?)://(\[[0-9a-f:.]+\]|[\w-]{1,63}(?:\.[\w-]{1,63})*)(:\d+)?/?", str(text), re.I | re.A
    )
    if not parts:
        raise ValueError('should be such as "mqtt://127.0.0.1:1883", or "mqtts://broker.example" for TLS')
    address = parse_address(parts[2] + (parts[3] or (":8883" if parts[1] else ":1883")))
    if not address.port:
        raise ValueError("has the port 0; give the broker's")
    return BrokerUrl(address, bool(parts[1]))


def _topic(text: str) -> str:
    if not (re.fullmatch(r"[^+#$][^+#]{0,500}", text) and text.isprintable()):
        raise ValueError('should be one topic such as "gnss/base", without the wildcards "+" and "#"')
    return text


Topic = Annotated[str, AfterValidator(_topic)]


class BrokerSettings(Section):
    url: Annotated[BrokerUrl, PlainValidator(_url)]
    user: str | None = None
    password: Secret | None = None
    ca_file: ConfigPath | None = None
    certificate: ConfigPath | None = None
    key: ConfigPath | None = None
    max_age_s: Annotated[float, Field(ge=0.5, le=60)] = 2

    @model_validator(mode="after")
    def _login_and_tls_are_whole(self) -> Self:
        for key, needed in (("password", "user"), ("certificate", "key"), ("key", "certificate")):
            if getattr(self, key) and not getattr(self, needed):
                raise BadKey(key, f'has no effect without "{needed}"; add that')
        if (self.ca_file or self.certificate) and not self.url.tls:
            raise BadKey("url", 'certificates are given, but this is without TLS; begin it with "mqtts://"')
        return self


class MqttSettings(BrokerSettings):
    prefix: Topic = "epochcaster"
    cluster: bool = False
    status_s: Annotated[float, Field(ge=0.1, le=3600)] = 2
    rovers: bool = False
    positions: bool = False

    @model_validator(mode="after")
    def _positions_go_somewhere(self) -> Self:
        if self.positions and not (self.rovers or self.cluster):
            raise BadKey("positions", "has no effect without rovers = true or cluster = true; add one")
        return self
