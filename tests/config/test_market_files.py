"""Synthetic files in the layouts of electricity markets."""

from datetime import datetime, timedelta

import pytest
from pytest import approx

from tests.config.files import HOUR, lines, posix, priced_site, prices, refusal, said, saved
from tests.support import case_site

START = posix("2025-03-13T00:00+01:00")
DAYS = [("13/03/2025", START, 24), ("30/03/2025", posix("2025-03-30T00:00+01:00"), 23)]
DAYS += [("26/10/2025", posix("2025-10-26T00:00+02:00"), 25)]


def daily_report(day, labels):
    cells = "".join(f"  {n},00;" for n in range(len(labels)))
    return (
        f"Mercado;Fecha Emisión :12/03/2025 - 13:52;;{day};Precio del mercado diario (EUR/MWh);;;;\n\n"
        f";{';'.join(labels)};\nPrecio marginal (EUR/MWh);{cells}\nEnergía total (MWh);{cells}\n;;;;\n"
    )


def hours_across(day, count):
    return daily_report(day, [str(n + 1) for n in range(count)])


def quarters_across(day, count):
    return daily_report(day, [f"H{n // 4 + 1}Q{n % 4 + 1}" for n in range(count)])


def day_in_a_row(day, count):
    cells = [str(n) if n < count else "" for n in range(25)]
    return f"Prices in EUR/MWh\nDay,{','.join(f'Hour {n + 1}' for n in range(25))}\n{day},{','.join(cells)}\n"


def hours_down(day, count):
    return "Data;Ora;PUN (€/MWh)\n" + lines(f"{day};{{e}};{{h}}", count)


def periods_down(day, count):
    return "Settlement Date,Settlement Period,Price (£/MWh)\n" + lines(f"{day},{{e}},{{h}}", count)


def date_in_the_title(day, count):
    return f"Day-ahead market results - {day}\n\nHour;Price (EUR/MWh)\n" + lines("{e};{h}", count)


@pytest.mark.parametrize(("day", "midnight", "hours"), DAYS)
@pytest.mark.parametrize(
    ("layout", "per_hour"),
    [
        *((hours_across, 1), (quarters_across, 4), (day_in_a_row, 1), (hours_down, 1)),
        *((periods_down, 2), (periods_down, 4), (date_in_the_title, 1)),
    ],
)
def test_numbered_periods_count_from_midnight_through_both_clock_changes(
    tmp_path, layout, per_hour, day, midnight, hours
):
    count = hours * per_hour
    series = prices(saved(tmp_path, layout(day, count)))
    assert series.values * 1000 == approx(range(count))
    assert series.starts.tolist() == [midnight + n * HOUR / per_hour for n in range(count)]


@pytest.mark.parametrize(
    "text",
    [
        "Dato/klokkeslett,NO1 (EUR/MWh)\n" + lines("2025-03-13 Kl. {h:02}-{e:02},5{h}"),
        "Time,Area,Price (EUR/MWh)\n,,€\n" + lines("2025-03-13 0{h}:00,Nord,5{h}"),
        "Date,Hour,Price (EUR/MWh)\n" + lines("2025-03-13,H{e:02},5{h}"),
        "Date,Hour,Price (EUR/MWh)\n" + lines("2025-03-13,{e}.0,5{h}", 24),
        "Date,Delivery Hour,Delivery Interval,Price ($/MWh)\n"
        + "".join(f"03/13/2025,{h + 1},{q + 1},{48.5 + h + q}\n" for h in range(24) for q in range(4)),
        "Year;Month;Day;Hour;Price (EUR/MWh)\n"
        + "".join(f"2025;03;13;{h + 1};{50 + h}\n" for h in range(24)),
        "Elspot prices in EUR/MWh\n;14-03-2025;13-03-2025\n" + lines("{h:02} - {e:02};70,00;5{h},00", 10),
        "Start date;End date;Price [€/MWh]\n"
        + lines("Mar 13, 2025 {h}:00 AM;Mar 13, 2025 {e}:00 AM;5{h}.00"),
    ],
    ids=range(8),
)
def test_markets_labels_give_the_same_hours(tmp_path, text):
    assert prices(saved(tmp_path, text)).means(START, HOUR, 4) == approx([0.05, 0.051, 0.052, 0.053])


def test_year_month_day_and_period_need_no_headings(tmp_path):
    path = saved(tmp_path, "MARGINALPDBC;\n" + lines("2025;03;13;{e};7.5;{h}.5;", 24) + "*\n")
    series = prices(path, column="column 6", unit="per_kwh")
    assert series.means(START, HOUR, 24) == approx([n + 0.5 for n in range(24)])


@pytest.mark.parametrize("days", [1, 12])
def test_hours_under_an_unknown_heading_lead_to_time_column(tmp_path, days):
    rows = "".join(lines(f"{13 + day}.03.2025;{{e}};{{h}},5", 24) for day in range(days))
    path = saved(tmp_path, f"Päivä;Tunti;EUR/kWh\n{rows}")
    assert 'time_column = "Tunti"' in refusal(prices, path)
    assert prices(path, time_column="Tunti").means(START, HOUR, 2) == approx([0.5, 1.5])


def test_repeated_hour_may_have_two_columns(tmp_path):
    labels = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    text = (
        f"Delivery day;{';'.join(f'Hour {n}' for n in labels)}\n26.10.2025;{';'.join(map(str, range(25)))}\n"
    )
    assert prices(saved(tmp_path, text), unit="per_kwh").means(DAYS[2][1], HOUR, 25) == approx(range(25))


def test_day_of_25_hours_in_a_zone_without_one_asks_for_the_zone(tmp_path):
    path = saved(tmp_path, hours_down("26/10/2025", 25))
    assert "Set timezone" in refusal(prices, path, zone="UTC")
    assert prices(path, zone="UTC", timezone="Europe/Rome").starts[0] == DAYS[2][1]


def stamped_at_ends(heading, minutes, count):
    ends = (datetime.fromisoformat("2025-03-13") + timedelta(minutes=minutes * (n + 1)) for n in range(count))
    return f"{heading},price_per_kwh\n" + "".join(
        f"{end:%Y/%m/%d %H:%M:%S},{n}\n" for n, end in enumerate(ends)
    )


@pytest.mark.parametrize(
    ("heading", "count", "keys", "midnight"),
    [
        ("SETTLEMENTDATE", 10, {}, posix("2025-03-13T00:00+10:00")),
        ("Time", 48, {}, START),
        ("Time", 10, {"time_marks": "end"}, START),
        ("Time", 48, {"time_marks": "start"}, START + 1800),
        ("Start", 48, {}, START + 1800),
    ],
)
def test_times_may_be_the_ends_of_their_intervals(tmp_path, heading, count, keys, midnight):
    site = priced_site(saved(tmp_path, stamped_at_ends(heading, 30, count)), **keys)
    assert site.tariff.price.means(midnight, 1800, count) == approx(range(count))
    assert ("the end of its interval" in said(site)) == (midnight % HOUR == 0)


def test_hours_that_may_be_a_day_of_utc_are_warned_of(tmp_path):
    site = priced_site(saved(tmp_path, stamped_at_ends("Time", 60, 24)))
    assert site.tariff.price.starts[0] == START + HOUR
    assert "time_marks" in str(site.doubts[0])


@pytest.mark.parametrize(
    "text",
    [
        "Time,Price [EUR/MWh]\n" + lines("2025-03-13 0{h}:00,50"),
        "Time,Price [€/MWh]\n" + lines("2025-03-13 0{h}:00,50"),
        "Time,SpotPriceEUR\n" + lines("2025-03-13 0{h}:00,50"),
        "Time,Price per MWh,Currency\n" + lines("2025-03-13 0{h}:00,50,EUR"),
        "Prices in EUR/MWh\nTime,DK2\n" + lines("2025-03-13 0{h}:00,50"),
        "Currency: EUR\nTime,Price per MWh\n" + lines("2025-03-13 0{h}:00,50"),
    ],
    ids=range(6),
)
def test_other_currency_than_the_tariffs_is_warned_of_until_scale_converts_it(tmp_path, text):
    path = saved(tmp_path, text)
    (doubt,) = priced_site(path, currency="DKK").doubts
    assert all(word in str(doubt) for word in ("EUR", "DKK", "scale"))
    assert priced_site(path, currency="€").doubts == ()
    converted = priced_site(path, currency="DKK", scale=7.46)
    assert (converted.doubts, converted.tariff.price.at(START)) == ((), approx(0.373))


def test_hourly_list_is_warned_of_under_a_shorter_step_and_the_remedy_keeps_its_hours():
    values, control = list(range(24)), {"step": "15min", "timezone": "UTC"}
    site = case_site(
        "tariff", control=control, demand={"flow_m3_h": values}, tariff={"price_per_kwh": values}
    )
    assert {doubt.place for doubt in site.doubts} == {"demand.flow_m3_h", "tariff.price_per_kwh"}
    assert 'interval = "1h"' in site.doubts[0].remedy
    pattern = {"values": values, "interval": "1h"}
    site = case_site(
        "tariff", control=control, demand={"flow_m3_h": pattern}, tariff={"price_per_kwh": pattern}
    )
    assert (site.doubts, site.tariff.price.at(posix("2025-03-13T07:00Z"))) == ((), 7)
