"""Messages as tables of bit fields, most significant bit first."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from ntrip.rtcm.framing import payload_of, seal


class FieldError(ValueError):
    """A value does not fit its field, or a message ends before its last field."""


class Number(NamedTuple):
    """A field that holds (value - offset) / unit, rounded."""

    name: str
    bits: int
    unit: float = 1
    offset: float = 0
    signed: bool = False


class Text(NamedTuple):
    """A length of `bits` bits, then that many 8-bit characters."""

    name: str
    bits: int = 5
    encoding: str = "latin-1"


class Layout:
    def __init__(self, number: int, *fields: Number | Text) -> None:
        self.number = number
        self.fields = fields

    def encode(self, values: Mapping[str, Any]) -> bytes:
        """The whole frame. A value that does not fit is an error, never clipped or wrapped."""
        packed, size = self.number, 12
        for field in self.fields:
            value = values[field.name]
            if isinstance(field, Text):
                text = value.encode(field.encoding)
                if len(text) >> field.bits:
                    raise self._misfit(field, value)
                raw, bits = len(text) << 8 * len(text) | int.from_bytes(text), field.bits + 8 * len(text)
            else:
                _, bits, unit, offset, signed = field
                raw = round((value - offset) / unit)
                if (raw + (signed << bits - 1)) >> bits:
                    raise self._misfit(field, value)
            packed = packed << bits | raw & (1 << bits) - 1
            size += bits
        return seal((packed << -size % 8).to_bytes((size + 7) // 8))

    def encoder(self, fixed: Mapping[str, Any], names: Sequence[str]) -> Callable[[Iterable[float]], bytes]:
        """As `encode`, for many messages of numbers alone that differ only in the fields `names`."""
        fields = {field.name: field for field in self.fields if isinstance(field, Number)}
        payload = payload_of(self.encode({**fixed, **{name: fields[name].offset for name in names}}))
        ends = dict(zip(fields, accumulate(field.bits for field in self.fields), strict=True))
        template, size = int.from_bytes(payload), len(payload)
        places = [
            (field, field.unit, field.offset, field.signed << field.bits - 1, 1 << field.bits, shift)
            for field, shift in ((fields[name], 8 * size - 12 - ends[name]) for name in names)
        ]

        def encode(values: Iterable[float]) -> bytes:
            packed = template
            for value, (field, unit, offset, half, span, shift) in zip(values, places, strict=True):
                raw = round((value - offset) / unit)
                if not 0 <= raw + half < span:
                    raise self._misfit(field, value)
                packed |= raw % span << shift
            return seal(packed.to_bytes(size))

        return encode

    def decode(self, frame: bytes) -> dict[str, Any]:
        payload = payload_of(frame)
        packed, left = int.from_bytes(payload), 8 * len(payload) - 12

        def take(bits: int, name: str) -> int:
            nonlocal left
            left -= bits
            if left < 0:
                raise FieldError(f"message {self.number} ends before its field {name}")
            return packed >> left & (1 << bits) - 1

        values: dict[str, Any] = {}
        for field in self.fields:
            raw = take(field.bits, field.name)
            if isinstance(field, Text):
                values[field.name] = take(8 * raw, field.name).to_bytes(raw).decode(field.encoding, "replace")
            else:
                if field.signed:
                    raw -= raw >> field.bits - 1 << field.bits
                values[field.name] = raw * field.unit + field.offset
        return values

    def _misfit(self, field: Number | Text, value: object) -> FieldError:
        return FieldError(f"{value!r} does not fit the field {field.name} of message {self.number}")
