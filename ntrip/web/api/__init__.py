"""The transformation web service and the surveyors' page."""

from ntrip.web.api.routes import add_api

__all__ = ["add_api"]
