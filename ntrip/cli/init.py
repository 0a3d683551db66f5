"""`epochcaster init`."""

import re
import shlex
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

if TYPE_CHECKING:
    from ntrip.caster.config import LoadedConfig
    from ntrip.service.answers import Answers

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
_COORDINATE = """Where is the base's antenna? Give its reference point, and not the mark below it:
  its official E,N,H in LV95 and {heights}, or its X,Y,Z
Coordinate"""
_FRAME = "The frame of its coordinates: CHTRS95 for LV95, or another, such as ITRF2020"
_EPOCH = """For which year do its {frame} coordinates hold?
  1993.0       official LV95, or CHTRS95 that is tied to official points
  another      the epoch that the survey's report or the network names, as a year or a date"""
_OBSERVATION = "\n  observation  a network that keeps moving its coordinates with the ground"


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
    from ntrip.service import answers, starter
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
    source = ask("source", source, _SOURCES, "push", partial(answers.one_of, ["push", *_ADDRESSES]))
    if (source == "push" and address) or (source == "vrs" and coordinate):
        raise TransformError(
            f"a {source} source has no {'--address' if source == 'push' else '--coordinate'}"
        )
    if source != "push":
        address = ask("address", address, _ADDRESSES[source], None, partial(answers.address, source))
    heights = ask("heights", heights, "Height system: LN02, LHN95, or a grid file", "LN02", answers.heights)
    has_grids = heights not in answers.SWISS_HEIGHTS or has_official_grids()
    surveyed = None
    if source != "vrs":
        question = _COORDINATE.format(heights=heights)
        surveyed = ask("coordinate", coordinate, question, "unknown", partial(answers.coordinate, has_grids))
    is_official = bool(surveyed and answers.is_lv95(surveyed))
    # Only for an official coordinate, or when told to ask nothing, is there a default.
    has_default = is_official or (defaults and not surveyed and not frame)
    frame = frame or ("CHTRS95" if has_default else None)
    frame = ask("frame", frame, _FRAME, None, partial(answers.frame, is_official))
    may_move = source in ("relay", "vrs") and not surveyed
    question = _EPOCH.format(frame=frame) + (_OBSERVATION if may_move else "")
    year = ask(
        "epoch",
        epoch,
        f"{question}\nEpoch",
        "1993.0" if has_default else None,
        partial(answers.epoch, is_official, may_move),
    )
    chosen = ask("makes", makes, f"Makes of rover, of {', '.join(answers.MAKES)}", "all", answers.makes)
    question = "Listen on (0.0.0.0:2101 lets other machines in)"
    listen = ask("listen", listen, question, "127.0.0.1:2101", partial(answers.address, "tcp"))
    told = answers.Answers(source, address or "", surveyed, frame, year, heights, chosen, listen, has_grids)
    loaded, passwords = starter.write(folder, told)
    print(*_summary(folder, told, loaded), *_commands(folder, loaded, passwords), sep="\n")


def _summary(folder: Path, answers: "Answers", loaded: "LoadedConfig") -> Iterator[str]:
    import numpy as np

    from ntrip.caster.cautions import all_cautions
    from transform.epochs import LV95_EPOCH
    from transform.geodesy.coordinates import Ecef
    from transform.geodesy.ellipsoid import to_geodetic
    from transform.grids import store

    yield f"\nWrote {folder / 'caster.toml'} and its accounts. The mountpoints are:"
    for name, corrections in loaded.corrections.items():
        yield f"  {name}: {corrections['BASE'].summary()}"
    base = loaded.settings.sources["BASE"]
    if base.surveyed_m:
        yield "The base must send X {:.4f}, Y {:.4f}, Z {:.4f}.".format(*base.surveyed_m)
        place = to_geodetic(Ecef(*np.array(base.surveyed_m)))
        yield "  That is latitude {:.9f}, longitude {:.9f}, ellipsoidal height {:.4f} m.".format(*place)
        yield "  Compare it first with the receiver's own position, which should be within 10 m."
    else:
        yield f"warning: the source is ASSUMED to be in {answers.frame} at {answers.epoch}, unchecked."
        if answers.source != "vrs":
            yield '  A base that surveyed itself in is a metre off. Set "surveyed" in caster.toml.'
    if answers.epoch == LV95_EPOCH and not loaded.catalog.frame(answers.frame).plate_fixed:
        yield f"warning: 1993.0 is LV95's epoch, and rare in {answers.frame}, where each year is 25 mm."
    if not answers.has_grids:
        yield f"warning: no {answers.heights} is served until you have the grids; see the end of caster.toml."
    elif answers.heights == "LN02" and not all(map(store.has, store.REFRAME_GRIDS)):
        yield 'warning: LN02 is up to 2 cm off until you run "epochcaster data import reframeLib.jar".'
        yield f"  {store.GETTING_THE_JAR}"
        if base.surveyed:
            yield '  So are X, Y and Z above. Afterwards, set the base to those of "epochcaster check".'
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
