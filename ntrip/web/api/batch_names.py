"""A look at a JSON batch before it is parsed: parsing one that is wrong throughout costs much memory."""

import json
import re

from ntrip.web.api import limits
from ntrip.web.api.jobs import Refused, refusal
from ntrip.web.api.schema import Batch, Error, Point

UNKNOWN = "this is not known; /api/v1/openapi.json lists what is"
_TOKEN = re.compile(rb'("(?:[^"\\]++|\\.?)*+"?)(\s*+:)?|[\[\]{},]', re.DOTALL)
_NAMES = {
    depth: {json.dumps(field.alias or name).encode() for name, field in kind.model_fields.items()}
    for depth, kind in ((1, Batch), (3, Point))
}
_LONGEST_NAME = 200


def check_batch(body: bytes) -> None:
    """Refuse unknown names, values within values, and too many points."""
    errors: list[Error] = []
    depth = point = members = 0
    field = ""
    for token in _TOKEN.finditer(body):
        if token[2]:
            if depth == 1 or token[1] not in _NAMES.get(depth, ()):
                name = _name(token[1])
                field = name if depth == 1 else field
                if json.dumps(name).encode() not in _NAMES.get(depth, ()):
                    errors.append(
                        {"field": name if depth == 1 else f"{field}[{point}].{name}", "message": UNKNOWN}
                    )
                    if len(errors) == limits.LISTED_ERRORS:
                        break
        elif token[0] in b"[{":
            depth, members = depth + 1, 0
            if depth > 3:
                errors.append(
                    {"field": f"{field}[{point}]", "message": "should hold plain numbers and texts"}
                )
                break
        elif token[0] in b"]}":
            depth -= 1
        elif token[0] == b",":
            point, members = point + (depth == 2), members + (depth != 2)
            if point >= limits.POINTS or members > limits.COLUMNS:
                if errors:
                    break
                raise refusal(field or "body", f"the limit is {limits.POINTS} points; split the batch", 413)
    if errors:
        raise Refused(errors)


def _name(text: bytes) -> str:
    try:
        return str(json.loads(text))[:_LONGEST_NAME]
    except ValueError:
        return text[:_LONGEST_NAME].decode(errors="replace")
