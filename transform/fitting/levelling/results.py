"""An adjustment as tables, and in words."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from transform.epochs import format_epoch
from transform.fitting.columns import decimals, write_columns
from transform.fitting.levelling.adjustment import Adjustment, some
from transform.fitting.levelling.loops import Closure

SUSPECT_SIGMAS = 4.0
_MOST_LISTED = 10


def write_benchmarks(path: Path, result: Adjustment) -> None:
    marks = result.network.benchmarks
    write_columns(
        path,
        {
            "station": marks.names.tolist(),
            "lon": decimals(marks.lon_deg, 7),
            "lat": decimals(marks.lat_deg, 7),
            "vu_mmyr": decimals(result.velocity_mm_yr, 4),
            "su_mmyr": decimals(result.velocity_sigma_mm_yr, 4),
            "epoch": decimals(result.epoch, 4),
            "geopotential_gpu": decimals(result.geopotential_gpu, 5),
            "geopotential_sigma_gpu": decimals(result.geopotential_sigma_gpu, 5),
            "normal_height_m": decimals(result.height_m, 5),
            "normal_height_sigma_mm": decimals(result.height_sigma_mm, 2),
        },
    )


def write_residuals(path: Path, result: Adjustment) -> None:
    names, sections = result.network.benchmarks.names, result.network.sections
    write_columns(
        path,
        {
            "from": names[sections.start].tolist(),
            "to": names[sections.end].tolist(),
            "epoch": decimals(sections.epoch, 4),
            "dh_m": decimals(sections.height_difference_m, 5),
            "sigma_mm": decimals(sections.sigma_mm, 2),
            "residual_mm": decimals(result.residual_mm, 2),
            "standardised": decimals(result.standardised_residual, 2),
        },
    )


def write_loops(path: Path, result: Adjustment, closures: list[Closure]) -> None:
    names = result.network.benchmarks.names
    figures = {
        field: decimals((getattr(closure, field) for closure in closures), 2) for field in Closure._fields[1:]
    }
    write_columns(path, {**figures, "benchmarks": [" > ".join(names[one.benchmarks]) for one in closures]})


def describe(result: Adjustment, closures: list[Closure]) -> Iterator[str]:
    marks, epoch = result.network.benchmarks, result.network.sections.epoch
    yield (
        f"{len(marks.names)} benchmarks and {len(epoch)} levelled sections from {epoch.min():.1f} to"
        f" {epoch.max():.1f}. Normal heights at {format_epoch(result.reference_epoch)};"
        f" datum: {some(marks.names[marks.datum_weight > 0])}."
    )
    if np.isnan(result.unit_sigma):
        yield "No section is checked by another, so a blunder would not show."
    else:
        yield (
            f"Redundancy {result.redundancy:.0f}; the scatter is {result.unit_sigma:.2f} times that stated."
            + " The sigmas are raised by this factor." * (result.unit_sigma > 1)
        )
    if len(known := np.flatnonzero(np.isfinite(result.velocity_mm_yr))) > 1:
        velocities, sigmas = result.velocity_mm_yr[known], result.velocity_sigma_mm_yr[known]
        yield (
            f"{len(known)} velocities, from {velocities.min():+z.2f} to {velocities.max():+z.2f} mm/yr;"
            f" the largest sigma is {sigmas.max():.2f} mm/yr."
        )
    else:
        yield "There are no velocities. They need levellings years apart, also of the datum's benchmarks."
    yield from _loops(result, closures)
    yield from _suspects(result)
    yield from _left_out(result)


def _loops(result: Adjustment, closures: list[Closure]) -> Iterator[str]:
    if usable := [closure for closure in closures if np.isfinite(closure.without_motion_mm)]:
        per_km = np.sqrt(np.mean([one.without_motion_mm**2 / one.length_km for one in usable]))
        worst = max(usable, key=lambda one: abs(one.without_motion_mm) / one.sigma_mm)
        yield (
            f"{len(usable)} loop closures: {per_km:.2f} mm per root km. The worst is"
            f" {worst.without_motion_mm:+.1f} mm (sigma {worst.sigma_mm:.1f}) in {worst.last_epoch:.1f},"
            f" through {some(result.network.benchmarks.names[worst.benchmarks], 4)}."
        )


def _suspects(result: Adjustment) -> Iterator[str]:
    names, sections = result.network.benchmarks.names, result.network.sections
    scores = np.nan_to_num(abs(result.standardised_residual))
    if count := int((scores > SUSPECT_SIGMAS).sum()):
        yield f"Off by more than {SUSPECT_SIGMAS:g} sigma, and not removed ({count}); the worst first:"
    for row in np.argsort(-scores, kind="stable")[: min(count, _MOST_LISTED)]:
        yield (
            f"  {names[sections.start[row]]} to {names[sections.end[row]]} in {sections.epoch[row]:.1f}:"
            f" residual {result.residual_mm[row]:+.1f} mm, {scores[row]:.1f} sigma"
        )


def _left_out(result: Adjustment) -> Iterator[str]:
    names, no_height = result.network.benchmarks.names, np.isnan(result.height_m)
    groups = {
        "Velocity not determined, so the height holds for its own epoch": names[
            np.isnan(result.velocity_mm_yr) & ~no_height
        ],
        "Neither velocity nor height determined": names[no_height],
        "In no section, and left out": np.array([part[0] for part in result.disconnected if len(part) == 1]),
    }
    for title, members in groups.items():
        if len(members):
            yield f"{title} ({len(members)}): {some(members)}"
    for part in result.disconnected:
        if len(part) > 1:
            yield f"Not connected to the datum, and left out ({len(part)}): {some(part)}"
