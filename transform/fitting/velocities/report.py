"""One self-contained HTML page on a velocity grid, and on how well it matches stations."""

from collections.abc import Iterator
from html import escape

import numpy as np

from transform.errors import TransformError
from transform.fitting import pages
from transform.fitting.maps import field_map, station_map
from transform.fitting.methods import METHODS, MIN_POINTS
from transform.fitting.sites import merge, rms
from transform.fitting.velocities.difference import mesh, overlap, where_defined
from transform.fitting.velocities.fit import FitSettings
from transform.fitting.velocities.stations import COMPONENTS, Stations, local_axes
from transform.fitting.velocities.summary import grid_label, outliers, within_two_sigma
from transform.fitting.velocities.verdict import Verdict
from transform.geodesy.coordinates import Bounds, Floats
from transform.geodesy.frames import CHTRS95
from transform.grids.grid import Grid
from transform.kinematics.velocities import VelocityGrid

_UP_FIRST = ("up", "east", "north")


def report_html(
    grid: Grid,
    area: Bounds | None,
    stations: Stations | None,
    settings: FitSettings | None,
    fitted: bool = False,
) -> str:
    """`settings` bring the `stations` into the grid's frame and datum. `fitted`: it was made from them."""
    model = VelocityGrid(grid, CHTRS95)  # Reading the grid does not depend on the frame.
    bounds = grid.bounds if area is None else overlap(area, grid.bounds)
    label = escape(grid_label(grid))
    verdict = Verdict(fitted)
    if stations is None or settings is None:
        parts = [*_fields(model, bounds, None, verdict)]
    else:
        stations = settings.in_working_frame(settings.picked(stations))
        excluded = settings.is_excluded(stations)
        names, stations = stations.names[excluded], stations.only(~excluded)
        shown = stations.only(bounds.contains(stations.lat_deg, stations.lon_deg))
        if not len(shown.names):
            raise TransformError(f"no station lies in the area of the report ({bounds})")
        parts = [*_fields(model, bounds, (shown.lat_deg, shown.lon_deg), verdict)]
        parts += _residuals(model, bounds, shown, settings, verdict)
        parts += _cross_validation(stations, bounds, settings, verdict)
        if len(names):
            parts += ["<h2>In exclusion polygons</h2>", f"<p>{escape(', '.join(names))}</p>"]
    opening = [f"<h1>Kinematic model {label}</h1>", verdict.html(model.provisional)]
    return pages.page(label, [*opening, *parts, "<h2>The model's file</h2>", _facts(grid, bounds)])


def _facts(grid: Grid, bounds: Bounds) -> str:
    facts = {
        "Frame": grid.metadata.get("frame", "not stated"),
        "Covers": str(grid.bounds),
        "Shown": str(bounds) if bounds != grid.bounds else "",
        "SHA-256": grid.sha256,
        "Data": grid.metadata.get("credit", ""),
        "Made by": grid.metadata.get("command", ""),
    }
    return "<dl>" + "".join(f"<dt>{key}<dd>{escape(text)}" for key, text in facts.items() if text) + "</dl>"


def _fields(
    model: VelocityGrid, bounds: Bounds, stations: tuple[Floats, Floats] | None, verdict: Verdict
) -> Iterator[str]:
    def read(lat_deg: Floats, lon_deg: Floats) -> Floats:
        sigmas_m = model.uncertainty_m(lat_deg, lon_deg, 0, 1) or ()
        return np.array([*model.velocity_mm_yr(lat_deg, lon_deg), *(1000 * sigma for sigma in sigmas_m)])

    nodes = mesh(bounds)
    values = where_defined(read, *nodes)
    verdict.add_uplift(values[COMPONENTS.index("up")])
    for component in _UP_FIRST:
        row, heading = COMPONENTS.index(component), f"{component.capitalize()} velocity"
        yield f"<h2>{heading}</h2>"
        if not np.nan_to_num(values[row]).any():
            yield "<p>Zero everywhere.</p>"
            continue
        title = f"{heading}: {model.label}"
        images = [pages.image(heading, field_map(title, "mm/yr", nodes, values[row], True, stations))]
        if len(values) > 3:
            title = f"Uncertainty of the {component} velocity, one sigma"
            images.append(
                pages.image(title, field_map(title, "mm/yr", nodes, values[3 + row], False, stations))
            )
        yield pages.side_by_side(images)
    if len(values) == 3:
        yield "<p>The model states no uncertainty.</p>"


def _residuals(
    model: VelocityGrid, bounds: Bounds, stations: Stations, settings: FitSettings, verdict: Verdict
) -> Iterator[str]:
    places = stations.lat_deg, stations.lon_deg
    modelled = where_defined(lambda lat, lon: np.array(model.velocity_mm_yr(lat, lon)), *places)
    residuals = stations.velocities_mm_yr - local_axes(*places) @ settings.translation_mm_yr - modelled
    rows, images = [], []
    for component in _UP_FIRST:
        values = residuals[COMPONENTS.index(component)]
        known = np.isfinite(values)
        if known.any():
            verdict.add_residuals(
                component, values[known], (values + modelled[COMPONENTS.index(component)])[known]
            )
            values, title = values[known], f"Residuals of the {component} velocity"
            rows.append(
                (
                    component,
                    len(values),
                    f"{values.mean():+z.2f}",
                    f"{values.std():.2f}",
                    f"{rms(values):.2f}",
                )
            )
            shown = stations.lat_deg[known], stations.lon_deg[known]
            images.append(pages.image(title, station_map(title, "mm/yr", bounds, shown, values)))
    yield "<h2>Residuals</h2>"
    yield (
        "<p>Station minus grid in mm/yr, in the grid's frame and datum. For stations that were in the fit, "
        "these flatter the model; the leave-one-out errors are the better guide.</p>"
    )
    yield pages.table(("Component", "Stations", "Mean", "Scatter", "Root mean square"), rows)
    yield pages.side_by_side(images)


def _cross_validation(
    stations: Stations, bounds: Bounds, settings: FitSettings, verdict: Verdict
) -> Iterator[str]:
    yield "<h2>Leave-one-out errors</h2>"
    site_counts = [
        len(merge(stations.component(one), settings.merge_within_m)[0].values) for one in stations.components
    ]
    if min(site_counts) < MIN_POINTS:
        yield f"<p>These need at least {MIN_POINTS} sites.</p>"
        return
    fits = settings.fit_components(stations)
    rows = []
    for component in (one for one in _UP_FIRST if one in fits):
        fit = fits[component]
        inside = bounds.contains(fit.stations.lat_deg, fit.stations.lon_deg)
        for method in METHODS if inside.any() else ():
            errors, sigmas = (column[inside] for column in fit.leave_one_out(method))
            if method == settings.method:
                verdict.add_left_out(component, errors, sigmas, fit.stations.values[inside])
            worst, share = abs(errors).max(), within_two_sigma(errors, sigmas)
            rows.append(
                (component, method, len(errors), f"{rms(errors):.3f}", f"{worst:.2f}", f"{share:.1%}")
            )
        if inside.any():
            values = fit.stations.values[inside]
            worst = abs(values - values.mean()).max()
            rows.append((component, "their mean", len(values), f"{values.std():.3f}", f"{worst:.2f}", ""))
    yield (
        "<p>Each station in the area, outliers too, against a fit to all the other sites of the file, in "
        f"mm/yr. Stations within {settings.merge_within_m:g} m of each other are left out together. The "
        "covariance and the outliers are those found with all stations. Honest uncertainties put about 95 % "
        "of the errors within two sigma.</p>"
    )
    yield pages.table(
        ("Component", "Method", "Stations", "Root mean square", "Largest", "Within 2 sigma"), rows
    )
    if left_out := outliers(stations, fits):
        yield "<h2>Outliers</h2>"
        yield pages.table(
            ("Station", "Component", "Latitude", "Longitude", "Error in mm/yr", "In sigmas"),
            (
                (name, component, f"{lat:.4f}", f"{lon:.4f}", f"{error:+.2f}", f"{sigmas:.1f}")
                for name, component, lat, lon, error, sigmas in left_out
            ),
        )
