"""Every key of the configuration is described on the page that the reference names for its table."""

import importlib
import pkgutil

import pytest
from pydantic import BaseModel

import ntrip.settings
from tests.support.needs import ROOT

OWN_PAGE = ("alerts", "monitors", "mqtt", "uploads", "web")
MODULES = [module.name for module in pkgutil.iter_modules(ntrip.settings.__path__)]


@pytest.mark.parametrize("name", sorted(set(MODULES) - {"cautions", "values"}))
def test_every_key_is_described(name):
    module = importlib.import_module(f"ntrip.settings.{name}")
    page = (ROOT / f"docs/{name if name in OWN_PAGE else 'configuration'}.md").read_text(encoding="utf-8")
    tables = [one for one in vars(module).values() if isinstance(one, type) and issubclass(one, BaseModel)]
    keys = {key for one in tables if one.__module__ == module.__name__ for key in one.__annotations__}
    forms = ("`{}`", "`{} =", "[{}]", "[{}.", ".{}]")
    assert keys
    assert not {key for key in keys if not any(form.format(key) in page for form in forms)}
