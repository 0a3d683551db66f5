"""What a report's figures come to, in a few sentences."""

import math

import numpy as np

from transform.fitting.methods import MIN_POINTS
from transform.fitting.sites import rms
from transform.fitting.velocities.summary import within_two_sigma
from transform.geodesy.coordinates import Floats

_YEARS = 30
_CLEARLY_BETTER = 0.8
"""The model's scatter must be below this share of the stations' own."""
_WITHIN_TWO_SIGMA = 0.9545


class Verdict:
    """A model's own stations judge it only by being left out; other stations by their residuals."""

    def __init__(self, fitted: bool) -> None:
        self._fitted = fitted
        self._uplift = ""
        self._findings: list[str] = []
        self._headline = ""

    def add_uplift(self, up_mm_yr: Floats) -> None:
        if np.isfinite(up_mm_yr).any():
            low, high = np.nanmin(up_mm_yr), np.nanmax(up_mm_yr)
            self._uplift = (
                f"In the area shown, the model moves heights by {low:+z.2f} to {high:+z.2f} mm/yr, "
                f"which is {_YEARS * low:+z.0f} to {_YEARS * high:+z.0f} mm in {_YEARS} years."
            )

    def add_residuals(self, component: str, residuals: Floats, measured: Floats) -> None:
        if self._fitted:
            self._headline = "There are too few stations to judge this model."
            return
        count = f"{len(residuals)} station{'s' * (len(residuals) != 1)}"
        text = f"the model misses {count} by {_size(residuals)}."
        if len(residuals) >= MIN_POINTS:
            text += (
                f" Of that, {residuals.mean():+z.2f} is common to all. The rest scatters by "
                f"{residuals.std():.2f}, and by {measured.std():.2f} without a model."
            )
        self._add(component, text, float(residuals.std()), measured)

    def add_left_out(self, component: str, errors: Floats, sigmas: Floats, measured: Floats) -> None:
        if not self._fitted:
            return
        share = within_two_sigma(errors, sigmas)
        by_chance = 2 * math.sqrt(_WITHIN_TWO_SIGMA * (1 - _WITHIN_TWO_SIGMA) / len(errors))
        honesty = "are too small" if share < _WITHIN_TWO_SIGMA - by_chance else "cover the errors"
        text = (
            f"{len(errors)} stations, each left out of the fit, are missed by {_size(errors)}. Their mean "
            f"alone would miss by {measured.std():.2f}. The uncertainties {honesty}: {share:.0%} lie within "
            "two sigma, where about 95% should."
        )
        self._add(component, text, rms(errors), measured)

    def html(self, provisional: bool) -> str:
        headline = self._headline or "This model is not judged: give the report <code>--stations</code>."
        notes = [
            self._uplift,
            "Stations that were in the fit flatter the model." * (bool(self._findings) and not self._fitted),
            "This model is provisional." * provisional,
        ]
        return (
            f'<section class="verdict"><h2>{headline}</h2>\n'
            + "".join(f"<p>{text}</p>\n" for text in (*self._findings, " ".join(filter(None, notes))))
            + "</section>"
        )

    def _add(self, component: str, text: str, scatter: float, measured: Floats) -> None:
        """The first component gives the headline."""
        if not self._findings:
            if len(measured) < MIN_POINTS:
                self._headline = "These stations are too few to judge the model."
            elif scatter < _CLEARLY_BETTER * measured.std():
                self._headline = (
                    f"The model predicts {component} velocities to {scatter:.2f} mm/yr"
                    + ", apart from a common offset" * (not self._fitted)
                    + f". Without it they scatter by {measured.std():.2f}."
                )
            else:
                self._headline = f"The model explains little or nothing of how {component} velocities differ."
        self._findings.append(f"{component.capitalize()}: {text}")


def _size(errors: Floats) -> str:
    return f"{rms(errors):.2f} mm/yr (root mean square; {_YEARS * rms(errors):.0f} mm in {_YEARS} years)"
