"""[web]: the transformation service, the operator's page and metrics."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, IPvAnyNetwork, PositiveInt, SecretStr

from ntrip.settings.values import Address, HostAndPort, Secret, as_list
from transform.settings.toml_file import Section


def _host_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]+", text):
        raise ValueError('should be a name alone, such as "caster.example.org", without "https://" or a port')
    return text.lower().rstrip(".")


def _token(secret: SecretStr) -> SecretStr:
    """Nothing limits guesses at a token, so its length must."""
    if not re.fullmatch(r"[!-~]{32,}", secret.get_secret_value()):
        raise ValueError('should have 32 or more ASCII characters and no space; try "openssl rand -hex 24"')
    return secret


Token = Annotated[Secret, AfterValidator(_token)]


class WebSettings(Section):
    listen: HostAndPort = Address("127.0.0.1", 8080)
    hosts: Annotated[tuple[Annotated[str, AfterValidator(_host_name)], ...], BeforeValidator(as_list)] = ()
    proxies: Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(as_list)] = ()
    connections: PositiveInt = 512
    swisstopo_tiles: bool = False
