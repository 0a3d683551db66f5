"""The line in which an output says what it is in, and what that line means when it is read again."""

import re
from dataclasses import replace

from transform.epochs import format_epoch
from transform.files.points.batch import Job, model_text
from transform.files.tables.text import TableError
from transform.names import split_name

MARK = "epochcaster: "
_KEPT = " (heights as they were)"
_RECORD = re.compile(rf"{MARK}([^,\n]{{1,200}}?)({re.escape(_KEPT)})?(?: at (\d{{4}}\.\d+))?, from ")


def record(job: Job, dated: bool = False) -> str:
    """`epochcaster: LV95+LHN95 at 1993.0, from LV95+LN02 at 1993.0; LN02 reframe sha256:...`, in ASCII."""
    source, target = job.transformer.source, job.transformer.target
    if dated:
        last = job.to_epoch or target.default_epoch
        start, end = "each point's time", f" at {format_epoch(last)}" if last else ""
    else:
        first, last = job.transformer.epochs(job.from_epoch, job.to_epoch)
        start, end = format_epoch(first), f" at {format_epoch(last)}"
    text = f"{MARK}{target.name}{_KEPT * job.keeps_heights}{end}, from {source.name} at {start}"
    if models := job.possible_models(dated):
        text += f"; {model_text(models)}"
    # Harmless in every format, XML's comments included.
    return re.sub(r"""[^ -~]|["<>&\\]|-(?=-)""", "?", text)


def is_record(text: str) -> bool:
    return bool(_RECORD.search(text))


def heed_record(text: str, job: Job, name: str, warnings: list[str], is_geodata: bool = False) -> Job:
    """Refuse a source that the record in `text` contradicts, and give the job its epoch.

    A GIS that reprojects a file copies the record, so in geodata the CRS and the numbers decide the plane.
    """
    if not (found := _RECORD.search(text)):
        return job
    source = job.transformer.source
    stated, given = (split_name(one.replace("-XYZ", "").upper()) for one in (found[1], source.name))
    if (stated[0] != given[0] and not is_geodata) or (
        stated[1] != given[1] and not (found[2] or job.keeps_heights)
    ):
        raise TableError(
            f"{name}: it records that it was transformed to {found[1]}, but the source is {source.name}; "
            f'name the right source, or remove the remark "{MARK}..." if it no longer holds'
        )
    if stated[0] != given[0]:
        warnings.append(f"The file records that it was transformed to {found[1]}, not to {source.name}.")
    return heed_epoch(float(found[3]), job, warnings) if found[3] else job


def heed_epoch(epoch: float, job: Job, warnings: list[str]) -> Job:
    """The job for a file that states its epoch."""
    if job.from_epoch is None:
        return job if epoch == job.transformer.source.default_epoch else replace(job, from_epoch=epoch)
    if abs(epoch - job.from_epoch) > 0.001:
        warnings.append(
            f"The file says that it holds for {format_epoch(epoch)}, but {format_epoch(job.from_epoch)} is "
            "given, and is used. Leave out --from-epoch to follow the file."
        )
    return job
