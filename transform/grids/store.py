"""The data folder, and the official grids that belong in it."""

import hashlib
import os
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import platformdirs

from transform.errors import MissingGridError, TransformError
from transform.grids.disk import read_grid_file, write_atomically

LHN95_TIF = "ch_swisstopo_chgeo2004_ETRS89_LHN95.tif"
LN02_TIF = "ch_swisstopo_chgeo2004_ETRS89_LN02.tif"
CHENYX06_TIF = "ch_swisstopo_CHENyx06a.tif"
CHENYX06_MESH = "CHENyx06.bin"
NORDIC_TIF = "eur_nkg_nkgrf17vel.tif"
REFRAME_GRIDS = ("CHGEO04.grd", "norm-ln02.grd", "korrektur.grd", "bougan.grd")
GETTING_THE_JAR = (
    "reframeLib.jar is in swisstopo's free REFRAME library: download and unpack that, from "
    "https://www.swisstopo.admin.ch/en/geodetic-software-resources-dll-jar"
)

_CDN = "https://cdn.proj.org"
_DEFAULT = (LHN95_TIF, LN02_TIF, CHENYX06_TIF)
_SHORT_NAMES = {"LHN95": LHN95_TIF, "LN02": LN02_TIF, "CHENyx06": CHENYX06_TIF, "nordic": NORDIC_TIF}
_IN_THE_JAR = (*REFRAME_GRIDS, CHENYX06_MESH)
_LARGEST_MEMBER_BYTES = 10_000_000


class OfficialGrid(NamedTuple):
    purpose: str
    sha256: str


OFFICIAL = {
    LHN95_TIF: OfficialGrid("LHN95", "459e317ba9bf1f744ad920b3fe0d6ee0b1bdfc960cad7d4ea428db7bb229280f"),
    LN02_TIF: OfficialGrid("LN02", "ec9638c152f4519278b3e7a781d1a7c2769bd54de39accec099bd5036f4fd214"),
    CHENYX06_TIF: OfficialGrid(
        "approximate LV03", "986d81da9445bdd4cbc3b5e36d8ccdad757d7e09246da68040dd21e53bdfbe40"
    ),
    NORDIC_TIF: OfficialGrid(
        "Nordic velocities", "515f68aeb59f659a3f3c340626cd060f58de6f93b4546df67732b906949e0d66"
    ),
    "CHGEO04.grd": OfficialGrid(
        "exact LHN95, LN02", "75ccb9b423c29508d9c05c6d40411bae6402ae22e40b6c527cad7773b35c3874"
    ),
    "norm-ln02.grd": OfficialGrid(
        "exact LN02", "b96bb2829526f484de0f4c238c62f959fa7910b49ce782e38ba74be95a7f363f"
    ),
    "korrektur.grd": OfficialGrid(
        "exact LN02", "78bbd757b26709065063738badc29c492611dedad4fd86e8e3706159f7962211"
    ),
    "bougan.grd": OfficialGrid(
        "exact LN02", "e97cb69cf8ab1ac6a7d84b368e29162b6e82a2c9b87b802c5d86a8a0d3f71745"
    ),
    CHENYX06_MESH: OfficialGrid(
        "exact LV03", "3ef5b29de9653c0168296fb140170c461d32b6520dbf60e202ca17812db2f069"
    ),
}


def data_folder() -> Path:
    chosen = os.environ.get("EPOCHCASTER_DATA")
    return (
        Path(chosen).expanduser() if chosen else platformdirs.user_data_path("epochcaster", appauthor=False)
    )


def has(name: str) -> bool:
    return (data_folder() / name).is_file()


def is_official(name: str, sha256: str) -> bool:
    return name in OFFICIAL and OFFICIAL[name].sha256 == sha256


def is_intact(name: str) -> bool:
    """Whether the data folder holds the known release of an official grid."""
    return has(name) and is_official(name, _sha256(read_grid_file(data_folder() / name)))


def command_for(name: str) -> str:
    """The command that gets a grid."""
    if name in _IN_THE_JAR:
        return "epochcaster data import reframeLib.jar"
    if name not in OFFICIAL:
        return f"epochcaster data import {name}"
    return "epochcaster data fetch" if name in _DEFAULT else f"epochcaster data fetch {name}"


def find(name: str, needed_for: str) -> Path:
    if not has(name):
        origin = f". {GETTING_THE_JAR}" if name in _IN_THE_JAR else ""
        raise MissingGridError(
            f"{needed_for} needs the grid {name}, which is not in {data_folder()}; "
            f'run "{command_for(name)}"{origin}'
        )
    return data_folder() / name


def fetch(names: Iterable[str] | None = None, progress: bool = True, timeout_s: float = 4.0) -> list[Path]:
    """Download the grids that are missing or damaged; by default the Swiss ones that PROJ publishes.

    Gives up when nothing has arrived for `timeout_s`. Returns the paths of all that were asked for.
    """
    files = [_downloadable(name) for name in names or _DEFAULT]
    server = (os.environ.get("EPOCHCASTER_MIRROR") or _CDN).rstrip("/")
    for name in files:
        if is_intact(name):
            continue
        remedy = f'run "{command_for(name)}" with a network, or "epochcaster data import {name}" with a copy'
        if os.environ.get("EPOCHCASTER_OFFLINE", "").lower() not in ("", "0", "false", "no"):
            raise MissingGridError(
                f"{name} is not in {data_folder()} and EPOCHCASTER_OFFLINE is set; {remedy}"
            )
        from transform.grids.download import download  # Slow to import, and seldom needed.

        try:
            content = download(f"{server}/{name}", OFFICIAL[name].sha256, progress, timeout_s)
        except TransformError as error:
            raise MissingGridError(f"cannot download {name}: {error}; {remedy}") from None
        _keep(name, content)
    return [data_folder() / name for name in files]


def import_grids(path: Path) -> list[Path]:
    """Copy into the data folder: a grid, the grids in a folder, or those in reframeLib.jar."""
    if path.is_dir():
        inside = sorted(
            file
            for file in path.iterdir()
            if file.suffix.lower() in (".tif", ".gtx", ".grd", ".jar")
            or file.name.lower() == CHENYX06_MESH.lower()
        )
        if not inside:
            raise TransformError(f"{path}: holds no .tif, .gtx, .grd or .jar file")
        return [kept for file in inside for kept in import_grids(file)]
    if path.suffix.lower() == ".jar" and not path.exists():
        raise TransformError(f"{path}: there is no such file. {GETTING_THE_JAR}")
    content = read_grid_file(path)
    if content.startswith(b"PK") or path.suffix.lower() in (".jar", ".zip"):
        return [_keep(name, grid) for name, grid in _unpack(path).items()]
    digest = _sha256(content)
    for name, grid in OFFICIAL.items():
        if grid.sha256 == digest:
            return [_keep(name, content)]
    if path.name.lower() in map(str.lower, OFFICIAL) or path.suffix.lower() == ".grd":
        raise _unknown_release(str(path))
    from transform.grids.geotiff import read_grid

    read_grid(path)
    return [keep_own(path)]


def keep_own(path: Path) -> Path:
    """Copy an operator's file, once it has been checked, but never over a different one."""
    content = read_grid_file(path)
    if path.name.lower() in map(str.lower, OFFICIAL):
        raise _unknown_release(str(path))
    if has(path.name) and read_grid_file(data_folder() / path.name) != content:
        raise TransformError(
            f"{data_folder() / path.name} exists and is another grid; remove it, or rename yours"
        )
    return _keep(path.name, content)


def _unpack(path: Path) -> dict[str, bytes]:
    grids = {}
    try:
        with zipfile.ZipFile(path) as archive:
            members = {member.rpartition("/")[2].lower(): member for member in archive.namelist()}
            for name in _IN_THE_JAR:
                if name.lower() in members:
                    with archive.open(members[name.lower()]) as file:
                        grids[name] = file.read(_LARGEST_MEMBER_BYTES)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError) as error:
        raise TransformError(f"{path}: the archive is damaged ({error}); download it again") from None
    for name in REFRAME_GRIDS:
        if name not in grids:
            raise TransformError(
                f"{path}: holds no {name}; give reframeLib.jar itself, unpacked from the download"
            )
    for name, content in grids.items():
        if not is_official(name, _sha256(content)):
            raise _unknown_release(f"{path}: {name}")
    return grids


def _unknown_release(where: str) -> TransformError:
    return TransformError(
        f"{where}: the checksum is not that of the official grid; get it again, or, if you trust it as a "
        f"new release, copy it into {data_folder()} yourself"
    )


def _downloadable(name: str) -> str:
    for short, file in _SHORT_NAMES.items():
        if name.lower() in (short.lower(), file.lower(), file.lower().removesuffix(".tif")):
            return file
    raise TransformError(
        f'cannot fetch "{name}"; choose from {", ".join(_SHORT_NAMES)}, or use "epochcaster data import FILE"'
    )


def _keep(name: str, content: bytes) -> Path:
    path = data_folder() / name
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TransformError(
            f"{path.parent}: {error.strerror}; set EPOCHCASTER_DATA to another folder"
        ) from None
    if not path.is_file() or read_grid_file(path) != content:
        write_atomically(path, content)
    return path


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
