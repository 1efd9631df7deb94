"""Units at the edges. Inside, all is SI, except energy in kWh; time is POSIX seconds."""

import re
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indexes = NDArray[np.intp]

MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0
WEEK = 7 * DAY
SAME_TIME = 1e-3  # s. Times closer than this differ only by rounding
NEARLY_ALL = 0.999  # of an interval. A sum of scans that should fill it may fall short by rounding
GRAVITY = 9.80665
DENSITY = 1000.0
JOULES_PER_KWH = 3.6e6

Quantity = Literal["head", "flow", "setting", "volume", "power", "price", "concentration"]

_FOOT = 0.3048
_GALLON = 3.785411784e-3
_PASCAL = 1 / (DENSITY * GRAVITY)

# What one of each unit is in SI. The first of a quantity is its default.
UNITS: dict[Quantity, dict[str, float]] = {
    "head": {
        "m": 1.0,
        "cm": 0.01,
        "mm": 0.001,
        "ft": _FOOT,
        "bar": 1e5 * _PASCAL,
        "mbar": 100 * _PASCAL,
        "kpa": 1000 * _PASCAL,
        "psi": 6894.757 * _PASCAL,
    },
    "flow": {
        "m3/h": 1 / HOUR,
        "m3/s": 1.0,
        "m3/min": 1 / MINUTE,
        "m3/d": 1 / DAY,
        "l/s": 0.001,
        "l/min": 0.001 / MINUTE,
        "l/h": 0.001 / HOUR,
        "ml/d": 1000 / DAY,  # megalitres
        "gpm": _GALLON / MINUTE,
        "mgd": 1e6 * _GALLON / DAY,
        "cfs": _FOOT**3,
    },
    "setting": {"fraction": 1.0, "%": 0.01, "hz": 1 / 50},
    "volume": {"m3": 1.0, "l": 0.001, "gal": _GALLON, "ft3": _FOOT**3},
    "power": {"kw": 1000.0, "w": 1.0, "mw": 1e6, "hp": 745.6999},
    "price": {"per_kwh": 1.0, "per_mwh": 0.001, "cents_per_kwh": 0.01},
    "concentration": {"": 1.0},  # never converted: the user's name for a substance says its unit
}

_SECONDS = {"ms": 0.001, "s": 1.0, "min": MINUTE, "h": HOUR, "d": DAY}


def unit_name(text: str) -> str:
    """A unit as `UNITS` spells it."""
    return text.lower().replace("³", "3").replace("^", "").replace(" ", "")


def parse_duration(text: str) -> float:
    """Seconds in a duration such as "15min"."""
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d+)?|\.\d+)\s*(ms|s|min|h|d)\s*", text)
    if match is None:
        raise ValueError(f'"{text}" is not a duration')
    return float(match[1]) * _SECONDS[match[2]]


def format_duration(seconds: float) -> str:
    """A duration as the site file writes it, in the largest unit that divides it."""
    for unit in ("d", "h", "min"):
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{seconds / _SECONDS[unit]:g}{unit}"
    return f"{seconds:g}s"
