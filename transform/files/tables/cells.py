"""What one cell means: a number, an angle, a column's name. A `ValueError` gives cause and remedy."""

import math
import re
import unicodedata
from collections.abc import Iterable

_NUMBER = re.compile(
    r"(?P<sign>[+-]?)"
    r"(?P<whole>[1-9]\d{0,2}(?P<group>[' .,])\d{3}(?:(?P=group)\d{3})*|\d*)"
    r"(?:(?P<mark>[.,])(?P<fraction>\d*))?"
    r"(?P<exponent>[eE][+-]?\d+)?"
)
_DECIMALS_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) *{_PART} *(?:[°d:]|(?<= )(?=\d)|(?=[NSEW]$))"
    rf"""(?: *{_PART} *(?:['m:]|(?<= )(?=\d)|(?=[NSEW]?$))(?: *{_PART} *(?:"|''|s)?)?)? *([NSEW]?)"""
)
_WITH_UNIT = re.compile(r"(.*\d) ?m(?: +(\S.*))?")
_BRACKETS = re.compile(r"[\[(]([^\])]*)[\])]")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2018\u2019\u2032\u00b4`", "'")
    | dict.fromkeys("\u201c\u201d\u2033", '"')
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u00ba\u02da", "°")
    | dict.fromkeys("\u2212\u2013", "-")
)


def plain(cell: str) -> str:
    """The cell with typographic quotes, spaces and minus signs as a keyboard has them."""
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()


def parse_number(cell: str, marks: str = ".") -> float:
    """`marks` are the signs that stand before decimals, not thousands, in a number like 1,234."""
    text = plain(cell)
    if not text:
        raise ValueError("the cell is empty; fill it in, or remove the row")
    if doubtful := _DECIMALS_OR_THOUSANDS.fullmatch(text):
        if doubtful[1] not in marks:
            raise ValueError(
                f"{quoted(cell)} may have decimals or thousands; use one decimal sign in the whole file, "
                f"or write {text}0 or {text.replace(doubtful[1], '')}"
            )
        return float(text.replace(",", "."))
    parts = _NUMBER.fullmatch(text)
    if parts and (parts["whole"] or parts["fraction"]):
        whole, group, mark = parts["whole"], parts["group"], parts["mark"]
        if not group:
            value = float(text.replace(",", "."))
        elif group in ".," and not mark and whole.count(group) == 1:
            value = float(text.replace(",", "."))  # 1.234e5
        elif group != mark:
            value = float(text.replace(group, "").replace(",", "."))
        else:
            value = math.nan
        if math.isfinite(value):
            return value
    raise ValueError(f"{quoted(cell)} is not a number; write it like 1234.567")


def parse_angle(cell: str, marks: str = ".", hemispheres: str = "NSEW") -> float:
    """Degrees from 46.877, 46°52'37.5"N, 46 52 37.5, 46:52:37.5 or 46°52.625'."""
    parts = _ANGLE.fullmatch(text := plain(cell))
    if not parts:
        if _NUMBER.fullmatch(text):
            # No angle has thousands.
            return parse_number(text, ".,")
        if (letter := text[:1]) in hemispheres and _NUMBER.fullmatch(text[1:].strip()) and text[1:]:
            return parse_angle(text[1:] + letter, marks, hemispheres)
        raise ValueError(f"""{quoted(cell)} is not an angle; write it like 46.877095 or 46°52'37.54\"""")
    before, *figures, after = parts.groups()
    values = [float(figure.replace(",", ".")) for figure in figures if figure]
    if any(value >= 60 for value in values[1:]) or any(value % 1 for value in values[:-1]):
        raise ValueError(f"{quoted(cell)}: keep minutes and seconds below 60, and decimals in the last part")
    side = before + after
    if len(side) > 1 or side not in f"+-{hemispheres}" or not math.isfinite(values[0]):
        raise ValueError(
            f"{quoted(cell)}: give one sign or one of {', '.join(hemispheres)}; check the columns"
        )
    degrees = sum(value / 60**place for place, value in enumerate(values))
    return -degrees if side in ("-", "S", "W") else degrees


def split_unit(cell: str) -> tuple[str, str]:
    """The number before an "m", and what the official notation adds after it. Other cells stay whole."""
    parts = _WITH_UNIT.fullmatch(plain(cell)) if "m" in cell else None
    return (parts[1], parts[2] or "") if parts else (cell, "")


def is_figure(cell: str) -> bool:
    """Whether the cell holds a number or an angle."""
    text = plain(cell)
    return any(map(str.isdigit, text)) and bool(_NUMBER.fullmatch(text) or _ANGLE.fullmatch(text))


def decimal_marks(cells: Iterable[str], separator: str) -> str:
    """The decimal signs of a file, as its unmistakable numbers show them."""
    decimal, thousands, doubtful = set(), set(), set()
    for text in map(plain, cells):
        if either := _DECIMALS_OR_THOUSANDS.fullmatch(text):
            doubtful.add(either[1])
        elif parts := _NUMBER.fullmatch(text):
            decimal.add(parts["mark"])
            thousands.add(parts["group"])
    decimal.discard(None)
    if not decimal and "," not in doubtful:
        decimal = {"."}
    elif not decimal and doubtful == {","} and separator == ";":
        # Where spreadsheets write semicolons, no comma stands between thousands.
        decimal = {","}
    return "".join(sorted(decimal - thousands))


def name_key(header: str) -> str:
    """A column's name without case, accents, spaces, punctuation and anything in brackets."""
    letters = unicodedata.normalize("NFKD", _BRACKETS.sub("", header)).casefold()
    letters = letters.replace("n°", "no") if letters.startswith("n°") else letters  # A number, not north.
    return "".join(filter(str.isalnum, letters))


def bracketed(header: str) -> list[str]:
    """What a column's name says in brackets, such as its unit."""
    return [remark.strip() for remark in _BRACKETS.findall(header)]


def quoted(cell: str) -> str:
    """A cell for a message: short, and without characters that steer a terminal."""
    text = "".join(letter if letter.isprintable() else "?" for letter in cell.strip()[:41])
    return f'"{text}"' if len(text) <= 40 else f'"{text[:40]}..."'


def spreadsheet_text(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would run it as a formula. Numbers stay numbers."""
    start = text.lstrip()[:1]
    if start and start in "=+-@" and not _NUMBER.fullmatch(text.strip()):
        return f"'{text}"
    return text
