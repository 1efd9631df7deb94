from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from mpc.config.load import load_site
from mpc.studies.foresight import as_known, prices_known_until
from mpc.studies.simulation import default_start
from mpc.units import DAY, HOUR, WEEK
from tests.support import case_document, case_site, write_site

ZONE = ZoneInfo("Europe/Copenhagen")


def local(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp()


def site_with_files(folder, first, prices, demands):
    times = [datetime.fromtimestamp(first + n * HOUR, ZONE).isoformat() for n in range(len(prices))]
    for name, values in (("price", prices), ("demand", demands)):
        rows = (f"{time},{value}" for time, value in zip(times, values, strict=True))
        (folder / f"{name}.csv").write_text("\n".join([f"time,{name}", *rows]))
    document = case_document(
        "tariff",
        control={"timezone": ZONE.key},
        tariff={"price_per_kwh": None, "file": "price.csv", "unit": "per_kwh", "published_at": "13:00"},
        demand={"flow_m3_h": None, "file": "demand.csv", "unit": "m3/h"},
    )
    return load_site(write_site(folder, document))


@pytest.mark.parametrize(
    ("now", "until"),
    [
        ("2024-06-10T12:59", "2024-06-11"),
        ("2024-06-10T13:00", "2024-06-12"),
        ("2024-03-31T12:59", "2024-04-01"),
        ("2024-03-31T13:00", "2024-04-02"),
        ("2024-10-27T12:59", "2024-10-28"),
        ("2024-10-26T13:00", "2024-10-28"),
    ],
)
def test_tomorrow_s_prices_come_at_the_hour_of_publication(now, until):
    assert prices_known_until(local(now), 13 * HOUR, ZONE) == local(until)


@pytest.mark.parametrize("hour", [1, 30, 8 * 24 + 12, 8 * 24 + 13])
def test_what_is_not_yet_known_cannot_change_what_the_controller_sees(tmp_path, hour):
    first, count = local("2024-06-03"), 12 * 24
    prices, demands = np.random.default_rng(0).uniform([[0.1], [100]], [[2], [300]], (2, count)).round(2)
    published = (hour // 24 + (2 if hour % 24 >= 13 else 1)) * 24
    seen = []
    for other_future in (0, 1):
        prices[published:] += other_future
        demands[hour:] += 50 * other_future
        site = as_known(site_with_files(tmp_path, first, prices, demands), first + hour * HOUR)
        seen.append([one.means(first + hour * HOUR, HOUR, 72) for one in (site.tariff.price, site.demand)])
    assert np.array_equal(*seen)
    assert seen[0][0][: published - hour] == pytest.approx(prices[hour:published])


def test_the_demand_forecast_keeps_the_wall_clock_through_a_clock_change(tmp_path):
    first, now = local("2024-02-26"), local("2024-04-02")
    hours = [datetime.fromtimestamp(time, ZONE).hour for time in np.arange(first, now + WEEK, HOUR)]
    site = site_with_files(tmp_path, first, np.ones(len(hours)), 100 + np.array(hours))
    assert as_known(site, now).demand.means(now, HOUR, 24) * HOUR == pytest.approx(100 + np.arange(24))


def test_a_simulation_starts_at_the_first_midnight_of_its_files_or_on_a_monday(tmp_path):
    site = site_with_files(tmp_path, local("2024-06-03T05:00"), np.ones(72), np.full(72, 100))
    assert default_start(site) == local("2024-06-04")
    for zone in ("UTC", "Pacific/Auckland", "Pacific/Kiritimati", "Pacific/Honolulu"):
        site = case_site("tariff", control={"timezone": zone})
        assert site.demand.means(default_start(site), DAY / 24, 1)[0] * HOUR == pytest.approx(190.8)
        assert datetime.fromtimestamp(default_start(site), site.zone).weekday() == 0
