"""`epochcaster data`: the official grids."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(help="Get and list the official grids.", no_args_is_help=True, rich_markup_mode=None)

_PLANES = (".json", ".dat", ".txt")


@app.command()
def fetch(
    names: Annotated[
        list[str] | None, typer.Argument(help="LHN95, LN02, CHENyx06 or nordic. Default: the first three.")
    ] = None,
    timeout: Annotated[
        float, typer.Option(min=0.1, max=3600, help="Seconds of silence before giving up.")
    ] = 10,
) -> None:
    """Download PROJ's grids into the data folder and verify their checksums."""
    from transform.grids import store

    for path in store.fetch(names, timeout_s=timeout):
        print(path)


@app.command("import")
def import_(
    files: Annotated[
        list[Path],
        typer.Argument(help="reframeLib.jar, .grd, .tif or .gtx files, a folder, or your own mesh."),
    ],
) -> None:
    """Copy grids into the data folder. REFRAME's give the exact LHN95, LN02 and LV03."""
    from transform.grids import store

    for file in files:
        for path in [_import_plane(file)] if file.suffix.lower() in _PLANES else store.import_grids(file):
            print(path)
    if all(map(store.has, store.REFRAME_GRIDS)) and not store.has(store.CHENYX06_MESH):
        typer.echo(f"LV03 stays approximate until {store.CHENYX06_MESH} is imported too", err=True)


def _import_plane(file: Path) -> Path:
    from transform import Catalog
    from transform.grids import store

    Catalog().plane(str(file.absolute()), "auto")
    return store.keep_own(file)


@app.command("list")
def list_() -> None:
    """Show which grids are there, and how to get the others."""
    from transform.grids import store

    folder = store.data_folder()
    rows = [("Grid", "For", "State")]
    for name, grid in store.OFFICIAL.items():
        fault = "wrong checksum" if store.has(name) else "missing"
        rows.append(
            (name, grid.purpose, "ok" if store.is_intact(name) else f"{fault}: {store.command_for(name)}")
        )
    others = (
        path.name
        for path in sorted(folder.glob("*"))
        if path.suffix.lower() in (".tif", ".tiff", ".gtx", *_PLANES)
    )
    rows += [(name, "your own use", "there") for name in others if name not in store.OFFICIAL]
    print(f"Data folder: {folder}\n")
    width = max(len(row[0]) for row in rows)
    for name, purpose, state in rows:
        print(f"{name:{width}}  {purpose:17}  {state}")
    if any("reframeLib.jar" in state for _, _, state in rows):
        print(f"\n{store.GETTING_THE_JAR}")
