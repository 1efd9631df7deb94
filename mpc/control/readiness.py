"""Judges from the recent prediction errors whether the model is good enough for auto mode."""

from dataclasses import dataclass

import numpy as np

from mpc.config.site import Site
from mpc.control import quantities
from mpc.control.estimation.prediction_errors import HEAD_DAYS
from mpc.control.quantities import Values, value_of
from mpc.units import DAY, HOUR

_NEEDED_SPAN = HEAD_DAYS * DAY  # the span that the margins on heads are taken from
_MOST_NAMES = 5  # that are listed in one sentence


@dataclass(frozen=True)
class Readiness:
    """The verdict, and the sentence that operators see."""

    ready: bool
    text: str


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def judged_points(site: Site) -> list[int]:
    """The points that count: the wells, whose heads set the pumps' lift, and monitors with a limit."""
    paired = {n for pair in site.head_differences for n in (pair.higher, pair.lower)}
    limited = {n for n, point in enumerate(site.points) if point.min_head or point.max_head}
    return sorted({*range(len(site.wells)), *paired, *limited})


def readiness(site: Site, values: Values) -> Readiness:
    """The model is ready once the margins have covered every error for some days.

    Margins grow with the errors, but only so far. Beyond that, a plan may break a limit.
    """
    points = judged_points(site)
    names = [*(site.points[n].name for n in points), *(f"tank {tank.name}" for tank in site.tanks)]
    largest, margin = (
        np.append(value_of(site, of_heads, values)[points], value_of(site, of_tanks, values))
        for of_heads, of_tanks in (
            (quantities.HEAD_ERROR_LARGEST, quantities.VOLUME_ERROR_LARGEST),
            (quantities.HEAD_MARGIN, quantities.VOLUME_MARGIN),
        )
    )
    span = float(np.nan_to_num(value_of(site, quantities.PREDICTION_SPAN, values)[0]))
    if beyond := [names[n] for n in np.flatnonzero(largest > margin)]:
        text = f"Not ready: an error was larger than any margin allows for, at {_listed(beyond)}"
        return Readiness(False, f"{text}. Check the sensors, and fit the model.")
    if span < _NEEDED_SPAN:
        hours = f"{span / HOUR:.0f} of {_NEEDED_SPAN / HOUR:.0f} h"
        return Readiness(False, f"Too early to tell: predictions have been checked for {hours}.")
    if unmeasured := [names[n] for n in np.flatnonzero(np.isnan(largest))]:
        return Readiness(False, f"Not ready: no measurement checks the predictions at {_listed(unmeasured)}.")
    return Readiness(
        True, f"The model is ready for auto: margins cover every error of the last {span / HOUR:.0f} h."
    )
