import csv
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from mpc.config.coverage import gaps, require_cover
from mpc.config.file_series import known_until
from mpc.config.refresh import SeriesWatcher
from tests.config.files import HOUR, demand, hourly, posix, priced_site, prices, refusal, saved
from tests.support import case_site, outside

MONDAY = "2025-01-06T00:00+01:00"
START = posix(MONDAY)


def rows_of(path, separator):
    return list(csv.reader(path.read_text(encoding="utf-8").splitlines(), delimiter=separator))[1:]


@pytest.mark.parametrize(
    ("name", "area", "step"),
    [
        ("energinet_Elspotprices_DK2_2024", "DK2", HOUR),
        ("energinet_Elspotprices_allareas_2024-03-29_04-02", "SE3", HOUR),
        ("energinet_DayAheadPrices_DK1_15min_2025-10-26", "DK1", 900),
    ],
)
def test_energinet_prices_by_local_time_equal_those_by_utc(name, area, step):
    path = outside(f"data/prices/{name}.csv")
    headings = path.read_text(encoding="utf-8").splitlines()[0].split(";")
    truth = {
        posix(f"{row[0]}Z"): float(row[3].replace(",", ".")) / 1000
        for row in rows_of(path, ";")
        if row[2] == area
    }
    expected = [truth[time] for time in sorted(truth)]
    keys = {"column": headings[3], "where": {"PriceArea": area}}
    assert prices(path, **keys).means(min(truth), step, len(truth)) == approx(expected)
    by_local = prices(path, time_column=headings[1], zone="UTC", **keys).means(min(truth), step, len(truth))
    # In the quarter-hour file the two rows for 02:45 are swapped, which only their UTC times can show.
    assert (~np.isclose(by_local, expected)).sum() == (2 if step < HOUR else 0)


@pytest.mark.parametrize(
    ("name", "column", "first", "count"),
    [
        ("entsoe_old_DK1_2024", 1, "2023-12-31T23:00Z", 6647),
        ("entsoe_gui_DK2_2025_resaved", 3, "2024-12-31T23:00Z", 2567),
    ],
)
def test_entsoe_prices_follow_hour_by_hour_through_the_clock_change(name, column, first, count):
    path = outside(f"data/prices/{name}.csv")
    expected = [float(row[column]) / 1000 for row in rows_of(path, ",") if row[column] not in ("", "-")]
    series = prices(path, zone="UTC")
    assert series.means(posix(first), HOUR, count) == approx(expected)
    assert series.gap(posix(first), posix(first) + count * HOUR) is None
    assert "ends at" in series.gap(posix(first), posix(first) + (count + 1) * HOUR)


def test_real_demand_keeps_its_hours_and_has_no_zero_in_its_gaps():
    path = outside("data/demand/bwdf_inflow_hourly.csv")
    litres = np.array([float(row[4] or "nan") for row in rows_of(path, ",")])
    read = demand(path, column="DMA 4").means(posix("2021-01-01T00:00+01:00"), HOUR, len(litres)) * 1000
    given = ~np.isnan(litres)
    assert read[given] == approx(litres[given])
    assert (~given).sum() > 100
    assert read[~given].min() >= np.nanmin(litres) > 0


def test_area_and_currency_are_asked_for_at_once():
    message = refusal(prices, outside("data/prices/energinet_Elspotprices_allareas_2024-03-29_04-02.csv"))
    assert "column = " in message
    assert 'where = { "PriceArea"' in message


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31T00:00+01:00", 23), ("2024-10-27T00:00+02:00", 25)])
@pytest.mark.parametrize("step", [HOUR, 900])
@pytest.mark.parametrize("order", ["oldest", "newest", "by_clock"])
@pytest.mark.parametrize("label", ["{0:%Y-%m-%d %H:%M}", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}"])
def test_local_times_pass_through_both_clock_changes(tmp_path, day, hours, step, order, label):
    count = round(hours * HOUR / step)
    clock = [
        datetime.fromtimestamp(posix(day) + n * step, ZoneInfo("Europe/Copenhagen")) for n in range(count + 1)
    ]
    rows = [(label.format(clock[n], clock[n + 1]), n) for n in range(count)]
    rows = {"oldest": rows, "newest": rows[::-1], "by_clock": sorted(rows, key=lambda row: row[0][:16])}[
        order
    ]
    series = prices(saved(tmp_path, "time,price_per_kwh\n" + "".join(f"{t},{n}\n" for t, n in rows)))
    assert series.means(posix(day), step, count).tolist() == list(range(count))
    assert series.gap(posix(day), posix(day) + hours * HOUR) is None


def test_hours_may_give_way_to_quarters_and_rows_come_in_any_order(tmp_path):
    times = [START + n * HOUR for n in range(24)] + [START + 24 * HOUR + n * 900 for n in range(96)]
    rows = [f"{datetime.fromtimestamp(time, UTC).isoformat()},{n}" for n, time in enumerate(times)]
    np.random.default_rng(0).shuffle(rows)
    series = prices(saved(tmp_path, "\n".join(["time,EUR/kWh", *rows, rows[0]])))
    assert series.means(START + 22.5 * HOUR, HOUR, 3) == approx([22.5, (23 + 24.5) / 2, 27.5])
    assert series.gap(START, START + 48 * HOUR) is None


def test_tariff_given_only_where_it_changes_holds_between_rows(tmp_path):
    rows = [f"2025-01-{d:02} {h:02}:00,{p}" for d in (6, 7, 8) for h, p in ((0, 1), (6, 2), (17, 5), (21, 2))]
    series = prices(saved(tmp_path, "\n".join(["time,price_per_kwh", *rows])))
    assert series.means(START, HOUR, 24).tolist() == [1] * 6 + [2] * 11 + [5] * 4 + [2] * 3
    assert series.gap(START, START + 48 * HOUR) is None


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("time,price\n2025-01-06 00:00,1\n", "Set unit"),
        ("time,EUR/MWh,DKK/MWh\n2025-01-06 00:00,1,7\n", "column ="),
        ("time,area,EUR/MWh\n2025-01-06 00:00,A,1\n2025-01-06 00:00,B,2\n", "where ="),
        ("time,EUR/MWh\n2025-01-06 00:00,1\n2025-01-06 00:00,2\n", "another value in line 2"),
        ("time,EUR/MWh\n2025-03-30 02:00,1\n2025-03-30 03:00,2\n", "Set timezone"),
        (
            "time,EUR/MWh\n2025-01-06 00:00,1\n2025-02-30 00:00,2\n",
            "line 3: '2025-02-30 00:00' is not a time",
        ),
        ("n,EUR/MWh\n1,1\n2,2\n", "time_column"),
    ],
    ids=range(7),
)
def test_what_a_file_leaves_open_names_the_key_to_set(tmp_path, text, key):
    assert key in refusal(prices, saved(tmp_path, text))


def test_keys_settle_unit_zone_currency_and_scale(tmp_path):
    path = saved(tmp_path, "time,EUR,DKK\n2025-01-06 00:00,10,75\n")
    assert prices(path, currency="DKK", unit="per_mwh").at(START) == approx(0.075)
    series = demand(path, column="eur", unit="L/s", timezone="UTC", scale=3)
    assert (series.starts[0], series.values[0]) == (START + HOUR, approx(0.03))


def test_gaps_and_the_time_past_the_end_follow_the_stated_rule(tmp_path):
    values = [100 + hour for hour in range(72)]
    values[5], values[30:40] = None, [""] * 10
    series = prices(saved(tmp_path, hourly(MONDAY, values)))
    read = series.means(START - 24 * HOUR, HOUR, 144)[24:]
    assert read[5] == 105
    assert read[30:40].tolist() == list(range(106, 116))
    assert read[72:].tolist() == values[48:] * 2
    assert series.at(START - HOUR) == 123
    assert "a straight line" in series.gap(START, START + 10 * HOUR)
    assert "from 2025-01-07 06:00 to 2025-01-07 16:00" in series.gap(START + 10 * HOUR, START + 50 * HOUR)


def test_demand_repeats_its_last_week_by_the_local_clock(tmp_path):
    series = demand(saved(tmp_path, hourly("2025-03-17T00:00+01:00", range(1, 169), "m3/h")))
    assert series.means(posix("2025-03-31T00:00+02:00"), HOUR, 168) * HOUR == approx(range(1, 169))


def test_prices_not_yet_published_are_not_seen(tmp_path):
    series = known_until(prices(saved(tmp_path, hourly(MONDAY, range(72)))), START + 24 * HOUR)
    assert series.means(START, HOUR, 72).tolist() == list(range(24)) * 3


def test_plan_wholly_outside_the_file_is_refused_and_partly_outside_is_told(tmp_path):
    site = priced_site(saved(tmp_path, hourly(MONDAY, range(24))))
    assert "--start 2025-01-06T00:00" in refusal(require_cover, site, START + 24 * HOUR, START + 48 * HOUR)
    require_cover(site, START + 23 * HOUR, START + 48 * HOUR)
    assert "ends at 2025-01-07 00:00" in gaps(site, START, START + 48 * HOUR)[0]
    assert gaps(site, START, START + 24 * HOUR) == ()


def test_rest_heads_and_limits_come_from_files(tmp_path):
    path = str(
        saved(tmp_path, "date,rest (ft),least (m)\n2025-01-01,10,-3\n2025-02-01,20,-4\n2025-03-01,30,\n")
    )
    well = {"rest_head_m": {"file": path, "column": "rest"}, "min_head_m": {"file": path, "column": "least"}}
    first = case_site("sondersoe", wells={"W1": well}).wells[0]
    assert [first.rest_head.at(posix(f"2025-{m}-15T00:00Z")) for m in ("01", "02", "09")] == approx(
        [3.048, 6.096, 9.144]
    )
    assert first.min_head.at(posix("2026-01-01T00:00Z")) == -4


def test_watcher_takes_a_new_file_and_keeps_the_last_good_one(tmp_path):
    site = priced_site(path := saved(tmp_path, hourly(MONDAY, [1] * 24)))
    watcher = SeriesWatcher(site)
    assert watcher.poll()[0] is site
    for spoil in (lambda: path.write_text("<html>Service unavailable</html>"), path.unlink):
        spoil()
        for _ in range(2):
            kept, problems = watcher.poll()
            assert kept is site
            assert "last good values" in problems[0]
    path.write_text(hourly("2025-01-07T00:00+01:00", [2] * 24))
    changed, problems = watcher.poll()
    assert changed.tariff.price.means(START, 24 * HOUR, 2) == approx([1, 2])
    assert (changed.wells, problems) == (site.wells, ())
    assert watcher.poll()[0] is changed


def test_file_that_changed_before_the_watcher_began_is_picked_up(tmp_path):
    site = priced_site(path := saved(tmp_path, hourly(MONDAY, [1] * 24)))
    path.write_text(hourly(MONDAY, [2.5] * 24))
    assert SeriesWatcher(site).poll()[0].tariff.price.at(START) == 2.5


@pytest.mark.parametrize(
    "text",
    [
        "Datum von;Datum bis;DE [€/MWh] Original\n06.01.2025 00:00;06.01.2025 01:00;1.250,5\n"
        "06.01.2025 01:00;06.01.2025 02:00;-3\n",
        "Interval ending,EUR/MWh\n2025-01-06 01:00,1250.5\n2025-01-06 02:00,-3\n",
        "start,end,marketprice,unit\n1736118000000,1736121600000,1250.5,Eur/MWh\n"
        "1736121600000,1736125200000,-3,Eur/MWh\n",
        "Elspot prices in øre/kWh\nDate;Hours;DK2\n06.01.2025;00\xa0-\xa001;125,05\n"
        "06.01.2025;01\xa0-\xa002;-0,3\n",
        "Country,Datetime (Local),Datetime (UTC),Price (EUR/MWhe)\n"
        "DK,2025-01-06 00:00,2025-01-05 23:00,1250.5\nDK,2025-01-06 01:00,2025-01-06 00:00,-3\n",
    ],
    ids=range(5),
)
def test_other_layouts_of_a_price_export_give_the_same_hours(tmp_path, text):
    series = prices(saved(tmp_path, text))
    assert series.means(START, HOUR, 2) == approx([1.2505, -0.003])
    assert (series.starts[0], series.ends[-1]) == (START, START + 2 * HOUR)


@pytest.mark.parametrize(
    ("heading", "clock", "count"),
    [
        ("Hour ending", lambda n: f"{n + 1:02}:00", 24),
        ("Hour ending", lambda n: f"{n + 1:02}:00", 12),
        ("Hour ending", lambda n: f"{(n + 1) % 24:02}:00", 24),
        ("Hour ending", lambda n: n + 1, 24),
        ("HE", lambda n: n + 1, 12),
        ("To", lambda n: f"{n + 1:02}:00", 12),
        ("Time", lambda n: f"{n + 1:02}:00", 24),
        ("End,Start", lambda n: f"{n + 1:02}:00,{n:02}:00", 24),
    ],
)
def test_hour_ending_beside_the_date_prices_the_hour_before(tmp_path, heading, clock, count):
    rows = "".join(f"2025-01-06,{clock(n)},{n}\n" for n in range(count))
    series = prices(saved(tmp_path, f"Date,{heading},price_per_kwh\n{rows}"))
    assert series.means(START, HOUR, count) == approx(range(count))
    assert series.gap(START, START + count * HOUR) is None


def test_unit_with_a_factor_is_refused_until_unit_and_scale_settle_it(tmp_path):
    path = saved(tmp_path, "Flows in m3/h\n" + hourly(MONDAY, [2.4, 2.4], "Demand (1000 m3/d)"))
    assert "scale = 1000" in refusal(demand, path)
    assert demand(path, unit="m3/d", scale=1000).at(START) * HOUR == approx(100)
    assert demand(saved(tmp_path, hourly(MONDAY, [2.4, 2.4], "Demand (Ml/d)"))).at(START) * HOUR == approx(
        100
    )


@pytest.mark.parametrize("unit", ["0.1 m", "dm", "m bgl"])
def test_head_in_an_unknown_unit_is_not_taken_for_metres(tmp_path, unit):
    path = saved(tmp_path, hourly(MONDAY, [10, 10], f"Level ({unit})"))
    well = next(iter(case_site("tariff").wells)).name
    changes = {well: {"rest_head_m": {"file": str(path)}}}
    assert "not understood" in refusal(case_site, "tariff", wells=changes)


@pytest.mark.parametrize(
    "form", ["{0:02}:00", "{1:02}:00", "{0:02}-{1:02}", "Hour {1}", "HE{1:02}", "{1}", "{0}"]
)
def test_hours_may_run_across_the_columns(tmp_path, form):
    headings = ";".join(form.format(n, n + 1) for n in range(24))
    rows = [f"0{6 + day}.01.2025;{';'.join(str(24 * day + n) for n in range(24))};999" for day in range(3)]
    series = prices(saved(tmp_path, "\n".join([f"Date;{headings};Sum", *rows])), unit="per_kwh")
    assert series.means(START, HOUR, 72).tolist() == list(range(72))
    assert series.gap(START, START + 72 * HOUR) is None
