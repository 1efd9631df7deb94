"""A series file that changes is checked for sense, also across a restart."""

import pytest
from pytest import approx

from mpc.config.last_good import LastGood
from mpc.config.refresh import SeriesWatcher
from tests.config.files import HOUR, hourly, posix, saved
from tests.support import case_site

MONDAY = "2025-01-06T00:00+01:00"
DEMAND = ([40] * 6 + [130] * 18) * 2
KINDS = {
    "demand": ("flow_m3_h", DEMAND, lambda keys: {"demand": {"flow_m3_h": None, **keys}}),
    "price": (
        "price_per_kwh",
        [0.2, 1.1, -0.05] * 16,
        lambda keys: {"tariff": {"price_per_kwh": None, **keys}},
    ),
    "head": ("head_m", [-3, -2] * 24, lambda keys: {"wells": {"Ø1": {"min_head_m": keys}}}),
}


class Download:
    def __init__(self, folder, kind):
        self.heading, self.usual, self.changes = KINDS[kind]
        self.folder, self.copies = folder, LastGood(folder / "copies")
        self.write(self.usual)

    def write(self, values):
        saved(self.folder, hourly(MONDAY, values, self.heading), "new.csv").replace(self.folder / "data.csv")

    def start(self, running=None):
        site = case_site("tariff", **self.changes({"file": str(self.folder / "data.csv")}))
        watcher = SeriesWatcher(site, self.copies, running)
        watcher.save()
        return watcher


@pytest.mark.parametrize(
    ("kind", "values", "believed"),
    [
        ("demand", [0] * 48, False),
        ("demand", DEMAND[:24] + [0] * 24, False),
        ("demand", [flow / 3.6 for flow in DEMAND], False),
        ("demand", [flow * 24 for flow in DEMAND], False),
        ("demand", [0.001] * 3, False),
        ("demand", [flow * 1.9 for flow in DEMAND], True),
        ("demand", [0] * 6 + DEMAND[6:], True),
        ("demand", [35] * 4, True),
        ("price", [200, 1100, -50] * 16, False),
        ("price", [0] * 48, False),
        ("price", [0.01, 0, -0.3] * 16, True),
        ("price", [3, 9, 1] * 16, True),
        ("head", [0] * 48, False),
        ("head", [-9.8, -6.6] * 24, False),
        ("head", [-1.5] * 48, True),
    ],
)
def test_a_failed_job_or_another_unit_is_not_believed(tmp_path, kind, values, believed):
    download = Download(tmp_path, kind)
    watcher = download.start()
    before = watcher.site
    download.write(values)
    site, problems = watcher.poll()
    assert (site is not before, not problems) == (believed, believed)
    assert download.start().problems == problems


@pytest.mark.parametrize(("flow", "planned"), [(10, 10), (0, 130)])
def test_a_reload_confirms_all_but_a_demand_of_zeros(tmp_path, flow, planned):
    download = Download(tmp_path, "demand")
    running = download.start().site
    download.write([flow] * 48)
    assert download.start(running).site.demand.at(posix(MONDAY) + 12 * HOUR) * HOUR == approx(planned)


def test_todays_prices_outlive_tomorrows_download_and_a_restart(tmp_path):
    download = Download(tmp_path, "price")
    download.start()
    saved(tmp_path, hourly("2025-01-08T00:00+01:00", [0.7] * 24))
    assert download.start().site.tariff.price.means(posix(MONDAY), HOUR, 3) == approx([0.2, 1.1, -0.05])
