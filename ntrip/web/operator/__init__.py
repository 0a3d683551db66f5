"""The operator's page."""

from ntrip.web.operator.routes import add_operator

__all__ = ["add_operator"]
