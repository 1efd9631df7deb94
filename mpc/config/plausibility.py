"""Whether a series file that is well formed also makes sense after the values that it replaces."""

import numpy as np

from mpc.config.file_series import FileSeries
from mpc.units import DAY, HOUR, Array

# The bounds are wide, for they are to catch a failed job or another unit, and never a hot or a windy day.
_FLOW_FACTOR = 3.0  # less than the 3.6 between L/s and m³/h
_PRICE_FACTOR = 50.0  # less than the 100 between cents and their currency
_QUALITY_FACTOR = 100.0  # less than the 1000 between mg and µg
_HEAD_SHIFT_M = 5.0
_MOST_DAYS = 400


def objection(old: FileSeries, new: FileSeries) -> str | None:
    """Why the new values cannot be believed, if so."""
    if not old.values.any():
        return None
    if not new.values.any():
        return "every value is 0"
    if new.source.kind == "price":
        return _price_objection(np.abs(old.values), np.abs(new.values))
    if new.source.kind == "quality":
        last, usual = float(new.values[-1]), float(np.median(old.values))
        is_far = last * _QUALITY_FACTOR < usual or last > _QUALITY_FACTOR * old.values.max()
        return f"its last value is {last:.4g}, after about {usual:.4g}" if is_far else None
    if new.source.kind in ("rest_head", "head_limit"):
        shift = max(old.values.min() - new.values.min(), new.values.max() - old.values.max())
        return f"it goes {shift:.3g} m beyond all earlier values" if shift > _HEAD_SHIFT_M else None
    return _flow_objection(old, new)


def _price_objection(old: Array, new: Array) -> str | None:
    if np.median(new) > _PRICE_FACTOR * old.max() or _PRICE_FACTOR * new.max() < np.median(old):
        return f"its prices are about {np.median(new):.3g} a kWh, after {np.median(old):.3g}"
    return None


def _flow_objection(old: FileSeries, new: FileSeries) -> str | None:
    """Compare daily means, since a job may fail for tomorrow alone.

    Without a whole day, single values count.
    """
    days, earlier = _daily_means(new), _daily_means(old)
    if not len(days) or not len(earlier):
        days, earlier = days if len(days) else new.values.mean(keepdims=True), old.values
    for flow in (days.min(), days.max()):
        if not earlier.min() / _FLOW_FACTOR <= flow <= earlier.max() * _FLOW_FACTOR:
            before = f"{earlier.min() * HOUR:.4g} to {earlier.max() * HOUR:.4g}"
            return f"it has a day of {flow * HOUR:.4g} m³/h on average, after {before} m³/h"
    return None


def _daily_means(series: FileSeries) -> Array:
    """The means of the last whole days. A limit's last value holds for ever, and counts for one day."""
    end = min(series.ends[-1], series.starts[-1] + DAY)
    count = min(int((end - series.starts[0]) // DAY), _MOST_DAYS)
    return series.means(end - count * DAY, DAY, count) if count else np.empty(0)
