"""Geodesy: frames, epochs, kinematic models and heights. See docs/library.md."""

from importlib import import_module
from typing import TYPE_CHECKING

from transform.errors import MissingGridError, OutsideAreaError, SettingsError, TransformError

if TYPE_CHECKING:
    from transform.catalog import Catalog
    from transform.epochs import decimal_year, parse_epoch
    from transform.forms import Step
    from transform.gravity import (
        geopotential_gpu,
        height_in_other_datum_m,
        normal_height_m,
        orthometric_height_m,
    )
    from transform.notation import Height, parse_height
    from transform.systems import System, system_names
    from transform.transformer import Transformer

__all__ = [
    "Catalog",
    "Height",
    "MissingGridError",
    "OutsideAreaError",
    "SettingsError",
    "Step",
    "System",
    "TransformError",
    "Transformer",
    "decimal_year",
    "geopotential_gpu",
    "height_in_other_datum_m",
    "normal_height_m",
    "orthometric_height_m",
    "parse_epoch",
    "parse_height",
    "system_names",
]

# Imported on first use, since PROJ and pydantic would slow the start of every command.
_MODULES = {
    "catalog": ("Catalog",),
    "epochs": ("decimal_year", "parse_epoch"),
    "forms": ("Step",),
    "gravity": ("geopotential_gpu", "height_in_other_datum_m", "normal_height_m", "orthometric_height_m"),
    "notation": ("Height", "parse_height"),
    "systems": ("System", "system_names"),
    "transformer": ("Transformer",),
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"transform.{module}"), name)
        raise AttributeError(f"module 'transform' has no attribute {name!r}")

    def __dir__():
        return __all__
