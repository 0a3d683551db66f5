"""`epochcaster init`."""

import re
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

if TYPE_CHECKING:
    from ntrip.caster.config import LoadedConfig
    from ntrip.service.starter import Answers

T = TypeVar("T")

_SOURCES = """Where do the corrections come from?
  push    a base that connects to this caster
  serial  a receiver on a port of this machine
  tcp     a receiver that this caster connects to
  relay   one base on another caster
  vrs     a network of virtual stations, such as swipos
Source"""
_URL = "Its address, as ntrip://USER:PASSWORD@HOST:PORT/MOUNTPOINT, or ntrips:// for TLS"
_ADDRESSES = {
    "serial": "Its device, such as /dev/ttyACM0",
    "tcp": "Its HOST:PORT",
    "relay": _URL,
    "vrs": _URL,
}


def init(
    folder: Annotated[Path, typer.Argument(help="Where caster.toml and the accounts go.")],
    defaults: Annotated[bool, typer.Option("--defaults", help="Ask nothing.")] = False,
    source: Annotated[str | None, typer.Option(help="push (the default), serial, tcp, relay or vrs.")] = None,
    address: Annotated[str | None, typer.Option(help="Its device, HOST:PORT or ntrip:// address.")] = None,
    heights: Annotated[str | None, typer.Option(help="LN02 (the default), LHN95, or a grid file.")] = None,
    coordinate: Annotated[str | None, typer.Option(help="The base's: official E,N,H, or X,Y,Z.")] = None,
    frame: Annotated[str | None, typer.Option(help="Of X,Y,Z or of a network.")] = None,
    epoch: Annotated[str | None, typer.Option(help="Likewise: a year or a date.")] = None,
    makes: Annotated[str | None, typer.Option(help="Of the rovers, with commas. Default: all.")] = None,
    listen: Annotated[str | None, typer.Option(help="By default 127.0.0.1:2101.")] = None,
) -> None:
    """Ask what matters, and write a configuration with accounts for one base. Nothing is overwritten."""
    from ntrip.demo.setup import has_official_grids
    from ntrip.service import starter
    from transform import parse_epoch
    from transform.errors import TransformError

    def ask(
        option: str, given: str | None, question: str, default: str | None, parse: Callable[[str], T]
    ) -> T:
        if given is None and defaults and default is None:
            raise TransformError(f"--{option} has no safe default here; give it")
        while given is None and not defaults:
            try:
                return parse(typer.prompt(question, default).strip())
            except ValueError as error:
                print(error)
        try:
            return parse((default or "") if given is None else given)
        except ValueError as error:
            raise TransformError(f"--{option}: {error}") from None

    starter.refuse_to_overwrite(folder, starter.FILES)
    source = ask("source", source, _SOURCES, "push", lambda text: _one_of(text, ["push", *_ADDRESSES]))
    if (source == "push" and address) or (source == "vrs" and coordinate):
        raise TransformError(
            f"a {source} source has no {'--address' if source == 'push' else '--coordinate'}"
        )
    address = "" if source == "push" else ask("address", address, _ADDRESSES[source], None, str)
    heights = ask("heights", heights, "Height system: LN02, LHN95, or a grid file", "LN02", _heights)
    has_grids = heights not in starter.SWISS_HEIGHTS or has_official_grids()
    question = f"The base antenna's official E,N,H in LV95 and {heights}, or its X,Y,Z"
    surveyed = None if source == "vrs" else ask("coordinate", coordinate, question, "unknown", _coordinate)
    if surveyed and starter.is_lv95(surveyed):
        frame = frame or "CHTRS95"
    # Only for an official coordinate, or when told to ask nothing, is there a default.
    is_official = starter.is_lv95(surveyed) if surveyed else defaults and not frame
    frame = ask(
        "frame",
        frame,
        "Frame: CHTRS95 for LV95, or such as ITRF2020",
        "CHTRS95" if is_official else None,
        str,
    )
    question = "The year that the coordinate holds for: 1993.0 for official LV95, else that of its survey"
    year = ask("epoch", epoch, question, "1993.0" if is_official else None, parse_epoch)
    chosen = ask("makes", makes, f"Makes of rover, of {', '.join(starter.MAKES)}", "all", _makes)
    listen = ask("listen", listen, "Listen on (0.0.0.0:2101 lets other machines in)", "127.0.0.1:2101", str)
    answers = starter.Answers(source, address, surveyed, frame, year, heights, chosen, listen, has_grids)
    loaded, passwords = starter.write(folder, answers)
    print(*_summary(folder, answers, loaded), *_commands(folder, loaded, passwords), sep="\n")


def _one_of(text: str, choices: list[str]) -> str:
    for choice in choices:
        if choice.lower() == text.lower():
            return choice
    raise ValueError(f"{text!r} is none of {', '.join(choices)}")


def _heights(text: str) -> str:
    return text if Path(text).is_file() else _one_of(text, ["LN02", "LHN95"])


def _makes(text: str) -> list[str]:
    from ntrip.service.starter import MAKES

    return MAKES if text.lower() == "all" else [_one_of(word, MAKES) for word in re.split(r"[,\s]+", text)]


def _coordinate(text: str) -> list[float] | None:
    from ntrip.service.starter import is_geocentric, is_lv95

    if text == "unknown":
        return None
    words = re.split(r"[,\s]+", text.replace("'", ""))
    numbers = [float(word) for word in words if re.fullmatch(r"[-+]?\d+(\.\d*)?", word)]
    if len(words) == len(numbers) == 3 and (is_lv95(numbers) or is_geocentric(numbers)):
        return numbers
    raise ValueError(
        "give LV95 east, north and height, as 2634000.000,1127000.000,650.000, or X,Y,Z in metres"
    )


def _summary(folder: Path, answers: "Answers", loaded: "LoadedConfig") -> Iterator[str]:
    from ntrip.caster.cautions import all_cautions
    from transform.grids import store

    yield f"\nWrote {folder / 'caster.toml'} and its accounts. The mountpoints are:"
    for name, corrections in loaded.corrections.items():
        yield f"  {name}: {corrections['BASE'].summary()}"
    if surveyed_m := loaded.settings.sources["BASE"].surveyed_m:
        yield "The base must send X {:.4f}, Y {:.4f}, Z {:.4f}.".format(*surveyed_m)
    else:
        yield f"warning: the source is ASSUMED to be in {answers.frame} at {answers.epoch}, unchecked."
        if answers.source != "vrs":
            yield '  A base that surveyed itself in is a metre off. Set "surveyed" in caster.toml.'
    if not answers.has_grids:
        yield f"warning: no {answers.heights} is served until you have the grids; see the end of caster.toml."
    elif answers.heights == "LN02" and not all(map(store.has, store.REFRAME_GRIDS)):
        yield 'warning: LN02 is up to 2 cm off until you run "epochcaster data import reframeLib.jar".'
        yield f"  {store.GETTING_THE_JAR}"
    yield from (f"warning: {caution}" for caution in all_cautions(loaded))


def _commands(folder: Path, loaded: "LoadedConfig", passwords: dict[str, str]) -> Iterator[str]:
    address = re.sub(r"^(0\.0\.0\.0|\[::\]):", "127.0.0.1:", str(loaded.settings.caster.listen[0]))
    yield "\nThese passwords cannot be shown again:"
    yield f"  operator / {passwords['operator']}   for http://127.0.0.1:8080/operator"
    yield f"  rover / {passwords['rover']}"
    yield f"\nStart the caster:\n  epochcaster serve {shlex.quote(str(folder / 'caster.toml'))}"
    if loaded.settings.sources["BASE"].type == "push":
        password = f"$(cat {shlex.quote(str(folder / 'base.password'))})"
        yield "Push the base (to str2str, ntrips:// means a base, and not TLS):"
        yield f'  str2str -in serial://ttyACM0:115200 -out "ntrips://:{password}@{address}/BASE"'
    yield "Connect a rover to the mountpoint of its make, and measure a known point:"
    for name in loaded.corrections:
        url = f"ntrip://rover:{passwords['rover']}@{address}/{name}"
        yield f"  str2str -in {url} -b 1 -out serial://ttyACM1:115200"
