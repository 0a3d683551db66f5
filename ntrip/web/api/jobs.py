"""From a request's names to a job. Only names are taken: a web user never points at a file."""

import re

from ntrip.web.api.schema import Error, Options
from transform.catalog import Catalog
from transform.errors import LinkError, MissingGridError, TransformError
from transform.files.points.batch import Job
from transform.files.tables.cells import quoted
from transform.names import split_name
from transform.settings.definitions import FRENCH_HEIGHTS
from transform.systems import find_system
from transform.transformer import Transformer


class Refused(Exception):
    def __init__(self, errors: list[Error], status: int = 400, log: str = "") -> None:
        super().__init__(errors)
        self.errors, self.status, self.log = errors, status, log


def refusal(field: str | None, message: object, status: int = 400, log: str = "") -> Refused:
    return Refused([{"field": field, "message": str(message)}], status, log)


def make_job(source: str, target: str, from_epoch: float | None, options: Options, catalog: Catalog) -> Job:
    # In a URL, an unescaped plus sign arrives as a space.
    source, target = (name if "+" in name else name.replace(" ", "+") for name in (source, target))
    _check_system(source, "from", catalog)
    _check_system(target, "to", catalog)
    if options.model is not None:
        check_name(options.model, catalog.model_names(), "model", "model")
    try:
        transformer = Transformer(source, target, model=options.model, grids=options.grids, catalog=catalog)
    except LinkError as error:
        raise refusal("from", error) from None
    except TransformError as error:
        raise _unavailable(f"{source} to {target}", error) from None
    return Job(transformer, from_epoch, options.to_epoch)


def check_epochs(job: Job) -> None:
    """For points without epochs of their own."""
    try:
        job.transformer.epochs(job.from_epoch, job.to_epoch)
    except TransformError as error:
        lacks_start = job.from_epoch is None and job.transformer.source.default_epoch is None
        raise refusal("from_epoch" if lacks_start else "to_epoch", error) from None


def check_name(name: str, known: list[str], field: str, kind: str) -> None:
    key = name.strip().upper()
    if FRENCH_HEIGHTS.get(key, key) not in map(str.upper, known):
        raise refusal(field, f"unknown {kind} {quoted(name)}; use {', '.join(known)}")


def _check_system(name: str, field: str, catalog: Catalog) -> None:
    base, heights = split_name(name)
    if heights is not None:
        check_name(heights, catalog.height_names(), field, "height system")
    if base in ("LV03", "BONNE", *map(str.upper, catalog.plane_names())):
        base = "LV95"  # The same frame, and no grid to read.
    try:
        system = find_system(base, catalog)
    except TransformError as error:
        raise refusal(field, error) from None
    if heights is not None and system.kind == "geocentric":
        raise refusal(field, f"X, Y, Z has no height; leave out {quoted('+' + heights)}")


def _unavailable(what: str, error: TransformError) -> Refused:
    """The error may name the server's files, so it goes to the log."""
    command = re.search(r'run "epochcaster data [\w. ]+"', str(error))
    if isinstance(error, MissingGridError) and command:
        cause = f"lacks a grid for {what}; its operator can {command[0]}"
    else:
        cause = f"cannot load a grid or model for {what}; its log tells the operator why"
    return refusal(None, f"this server {cause}", 503, str(error))
