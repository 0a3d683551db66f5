"""[web]: the transformation service, the operator's page and metrics."""

from ntrip.settings.values import Address, HostAndPort
from transform.settings import Section


class WebSettings(Section):
    listen: HostAndPort = Address("127.0.0.1", 8080)
