"""Running a format's `rewrite` so that a failure leaves nothing behind."""

import tempfile
from importlib import import_module
from pathlib import Path

from transform.errors import TransformError
from transform.files import formats
from transform.files.geodata.mover import Mover

_EXTRA = {"laspy", "lazrs", "rasterio"}
# What described the file that is replaced, and would be believed beside the new one.
_STALE = {
    formats.SHAPEFILE: [f"{{stem}}.{suffix}" for suffix in ("prj", "qpj", "qix", "sbn", "sbx", "cpg")],
    formats.GEOPACKAGE: ["{name}-wal", "{name}-shm"],
    formats.GEOTIFF: ["{name}.aux.xml", "{name}.ovr", "{name}.msk"],
    formats.LAS: ["{stem}.lax"],
}


class MissingExtraError(TransformError):
    pass


def rewrite(found: formats.Format, source: Path, output: Path, mover: Mover) -> None:
    output = output.resolve()
    if found == formats.SHAPEFILE and output.with_suffix("") == source.resolve().with_suffix(""):
        raise TransformError(f"{output}: its parts would replace the input's; choose another name")
    if output.exists() and not output.is_file():
        raise TransformError(f"{output}: this is not a file; choose another name")
    try:
        module = import_module(f"transform.files.geodata.{found.geodata}")
    except ModuleNotFoundError as error:
        if error.name not in _EXTRA:
            raise
        raise MissingExtraError(
            f"{mover.name}: {found.name} needs the extra geodata; run: pip install 'epochcaster[geodata]'"
        ) from None
    try:
        drafts = tempfile.TemporaryDirectory(prefix=f".{output.name}.", dir=output.parent)
    except OSError as error:
        raise TransformError(f"{output}: cannot be written: {error.strerror}") from None
    with drafts as folder:
        module.rewrite(source, Path(folder) / output.name, mover)
        mover.finish()
        for stale in _STALE.get(found, ()):
            output.with_name(stale.format(stem=output.stem, name=output.name)).unlink(missing_ok=True)
        for draft in sorted(Path(folder).iterdir(), key=lambda one: one.name == output.name):
            draft.replace(output.with_name(draft.name))
