"""Small data files, and sites that name them."""

from datetime import datetime

import pytest

from mpc.config.errors import InputError
from tests.support import case_site

HOUR = 3600.0


def posix(text):
    return datetime.fromisoformat(text).timestamp()


def saved(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def priced_site(path, zone="Europe/Copenhagen", **keys):
    tariff = {"price_per_kwh": None, "file": str(path), **keys}
    return case_site("tariff", tariff=tariff, control={"timezone": zone})


def prices(path, **keys):
    return priced_site(path, **keys).tariff.price


def demand(path, zone="Europe/Copenhagen", **keys):
    keys = {"flow_m3_h": None, "file": str(path), **keys}
    return case_site("tariff", demand=keys, control={"timezone": zone}).demand


def hourly(start, values, heading="price_per_kwh"):
    """Rows in UTC; None leaves a row out."""
    rows = [f"{posix(start) + n * HOUR:.0f},{value}" for n, value in enumerate(values) if value is not None]
    return "\n".join([f"timestamp,{heading}", *rows])


def refusal(action, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        action(*arguments, **keys)
    return str(caught.value)
