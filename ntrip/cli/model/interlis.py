"""`epochcaster model interlis`"""

import re
from pathlib import Path
from typing import Annotated, cast

import typer
from typer import Argument, Option


def interlis(
    heights: Annotated[
        str, Argument(metavar="HEIGHTS", help="A height system, such as CHVRF2030, or a grid.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="FOLDER", help="Where to write the two files.")],
    config: Annotated[Path | None, Option(help="A file that defines the height system.")] = None,
    grids: Annotated[str, Option(metavar="auto|reframe|proj", help="Which of swisstopo's grids.")] = "auto",
    kind: Annotated[
        str | None, Option(metavar="normal|orthometric|other", help="Of the heights of your own surface.")
    ] = None,
    interlis_version: Annotated[str, Option(metavar="2.4|2.3")] = "2.4",
    issuer: Annotated[str, Option(metavar="URL", help="Who publishes the model.")] = "https://example.org/",
) -> None:
    """Describe a height system in INTERLIS: a CoordSys transfer, and a model with its domains."""
    from transform.catalog import Catalog
    from transform.grids.disk import write_atomically
    from transform.heights.interlis import KINDS, VERSIONS, identifier, kind_of, model_text, transfer_bytes
    from transform.heights.surfaces import Grids

    if interlis_version not in VERSIONS:
        raise typer.BadParameter(f"use {' or '.join(VERSIONS)}", param_hint="--interlis-version")
    if kind not in (None, *KINDS):
        raise typer.BadParameter(f"use {', '.join(KINDS)}", param_hint="--kind")
    if not re.fullmatch(r"[a-z]+:[!#-\[\]-~]+", issuer):
        raise typer.BadParameter("give an address, such as https://example.org/", param_hint="--issuer")
    system = (Catalog.from_file(config) if config else Catalog()).heights(heights, cast(Grids, grids))
    known = kind_of(system)
    if known and kind not in (None, known):
        raise typer.BadParameter(
            f'the kind of {system.name} is "{known}"; leave this out', param_hint="--kind"
        )

    name = identifier(system.name)
    model, transfer = output / f"{name}_Heights.ili", output / f"{name}_CoordSys.xtf"
    output.mkdir(parents=True, exist_ok=True)
    write_atomically(model, model_text(system, interlis_version, issuer).encode())
    write_atomically(transfer, transfer_bytes(system, known or kind or "other", interlis_version))
    print(f"{system.label}\nWrote {model} and {transfer}")
    if not (known or kind):
        print('Its kind of height is not known, so it is called "other"; name it with --kind.')
