"""The kinds of value that several sections share."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, PlainValidator, SecretStr, ValidationInfo

from transform.settings.toml_file import beside_the_file

OBSERVATION = "observation"
NAME = re.compile(r"[A-Za-z0-9_.-]{1,100}")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: Any) -> Address:
    parts = re.fullmatch(r"(?:\[([^\]\s]+)\]|([^:\s]+)):([0-9]{1,5})", str(text).strip())
    if not parts or int(parts[3]) > 65535:
        raise ValueError('should be a host and a port, such as "0.0.0.0:2101" or "[::]:2101"')
    return Address(parts[1] or parts[2], int(parts[3]))


def _epoch(value: Any) -> float | str:
    if value == OBSERVATION:
        return OBSERVATION
    if isinstance(value, int | float) and 1950 <= value <= 2150:
        return float(value)
    raise ValueError(f'should be a year from 1950 to 2150, without quotes, or "{OBSERVATION}"')


def _secret(value: Any, info: ValidationInfo) -> SecretStr:
    match value:
        case str():
            text = value
        case {"env": str(name)} if len(value) == 1:
            if name not in os.environ:
                raise ValueError(f"the environment variable {name} is not set")
            text = os.environ[name]
        case {"file": str(name)} if len(value) == 1:
            path = beside_the_file(Path(os.path.expandvars(name)), info)
            try:
                text = path.read_text("utf-8-sig").rstrip("\r\n")
            except OSError as error:
                raise ValueError(f"{path} cannot be read: {error.strerror}") from None
            except UnicodeDecodeError:
                raise ValueError(f"{path} is not UTF-8 text; save it as UTF-8") from None
        case _:
            raise ValueError('should be "text" in quotes, { file = "PATH" } or { env = "NAME" }')
    if not text:
        raise ValueError("is empty; give a password")
    return SecretStr(text)


def _name(text: str) -> str:
    if not NAME.fullmatch(text):
        raise ValueError('a name has at most 100 letters, digits, "_", "-" and "."')
    return text


def _message_numbers(entries: Any) -> frozenset[int]:
    numbers: set[int] = set()
    for entry in as_list(entries):
        span = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", str(entry))
        if not span or not int(span[1]) <= int(span[2] or span[1]) < 4096:
            raise ValueError('should list message numbers and ranges, such as [1019, "4001-4095"]')
        numbers.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    return frozenset(numbers)


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


HostAndPort = Annotated[Address, PlainValidator(parse_address)]
Addresses = Annotated[tuple[HostAndPort, ...], BeforeValidator(as_list)]
EpochSetting = Annotated[float | str, PlainValidator(_epoch)]
Secret = Annotated[SecretStr, PlainValidator(_secret)]
Name = Annotated[str, AfterValidator(_name)]
MessageNumbers = Annotated[frozenset[int], PlainValidator(_message_numbers)]
