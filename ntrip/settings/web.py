"""[web]: the transformation service, the operator's page and metrics."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, IPvAnyNetwork, PositiveInt

from ntrip.settings.values import Address, HostAndPort, as_list
from transform.settings.toml_file import Section


def _host_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]+", text):
        raise ValueError('should be a name alone, such as "caster.example.org", without "https://" or a port')
    return text.lower().rstrip(".")


class WebSettings(Section):
    listen: HostAndPort = Address("127.0.0.1", 8080)
    hosts: Annotated[tuple[Annotated[str, AfterValidator(_host_name)], ...], BeforeValidator(as_list)] = ()
    proxies: Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(as_list)] = ()
    connections: PositiveInt = 512
    swisstopo_tiles: bool = False
