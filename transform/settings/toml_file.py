"""Reading a TOML file into checked settings, with errors that name the file, the key and the remedy."""

import codecs
import difflib
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from transform.errors import SettingsError


class Section(BaseModel):
    """A table of a configuration file. A misspelt key is an error, never a silent default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                alike = difflib.get_close_matches(key, cls.model_fields, n=1)
                remedy = f'did you mean "{alike[0]}"?' if alike else f"use {', '.join(cls.model_fields)}"
                raise BadKey(key, f"unknown key; {remedy}")
        return table


class BadKey(ValueError):
    """Raised by the validator of a whole section, to blame one of its keys."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(beside_the_file)]
"""A path that, if relative, starts at the folder of the file that names it."""

S = TypeVar("S", bound=Section)


def read_settings(path: Path, section: type[S]) -> S:
    return check_settings(read_toml(path), section, path)


def check_settings(table: Mapping[str, Any], section: type[S], path: Path) -> S:
    """Check a table that came, or might have come, from the file at `path`."""
    if "format_version" in section.model_fields and table.get("format_version", 1) != 1:
        raise SettingsError(f"{path}: format_version: this release reads version 1; upgrade epochcaster")
    try:
        return section.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise SettingsError("\n".join(f"{path}: {line}" for line in _problems(error, table))) from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read: {error.strerror}") from None
    try:
        return tomllib.loads(raw.decode(_encoding(raw)).replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise SettingsError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path}: not valid TOML: {error}") from None


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return "utf-8-sig"


def _problems(error: ValidationError, table: Mapping[str, Any]) -> Iterator[str]:
    for problem in error.errors():
        missing = problem["type"] == "missing"
        keys = _keys(problem["loc"], table, missing)
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, BadKey):
            keys.append(cause.key)
        text = "this key is missing; add it" if missing else str(cause or problem["msg"])
        if problem["type"].startswith("union_tag"):
            keys.append(problem["ctx"]["discriminator"].strip("'"))
            kinds = problem["ctx"].get("expected_tags", "").replace("'", '"')
            text = f"should be one of {kinds}" if kinds else 'this key is missing; add it, such as "push"'
        yield f"{'.'.join(keys)}: {text.replace('Input should', 'should')}"


def _keys(location: tuple[int | str, ...], table: Any, missing: bool) -> list[str]:
    """The keys as the user wrote them, without the labels that pydantic adds for unions."""
    keys = []
    for step in location:
        if isinstance(table, dict) and step in table:
            keys.append(str(step))
            table = table[step]
        elif isinstance(table, list) and isinstance(step, int) and step < len(table):
            keys[-1] += f"[{step + 1}]"
            table = table[step]
    return [*keys, str(location[-1])] if missing else keys
