"""Small data files, and sites that name them."""

from datetime import datetime

import pytest
from openpyxl import Workbook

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
    return demand_site(path, zone, **keys).demand


def hourly(start, values, heading="price_per_kwh"):
    """Rows in UTC; None leaves a row out."""
    rows = [f"{posix(start) + n * HOUR:.0f},{value}" for n, value in enumerate(values) if value is not None]
    return "\n".join([f"timestamp,{heading}", *rows])


def refusal(action, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        action(*arguments, **keys)
    return str(caught.value)


def well_site(path, zone="Europe/Copenhagen", **keys):
    wells = {"W1": {"rest_head_m": {"file": str(path), **keys}}}
    return case_site("sondersoe", wells=wells, control={"timezone": zone})


def demand_site(path, zone="Europe/Copenhagen", **keys):
    return case_site(
        "tariff", demand={"flow_m3_h": None, "file": str(path), **keys}, control={"timezone": zone}
    )


def said(site):
    return " ".join([*site.notes, *map(str, site.doubts)])


def lines(form, count=4, start=0):
    """A row for each hour `h`, with the next hour as `e`."""
    return "".join(form.format(h=h, e=h + 1) + "\n" for h in range(start, start + count))


def workbook(folder, sheets, name="data.xlsx"):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(folder / name)
    return folder / name
