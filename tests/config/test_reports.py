"""Synthetic reports whose times are split or mixed with totals, or that say more about their values."""

import json

import pytest
from pytest import approx

from tests.config.files import HOUR, demand_site, lines, posix, priced_site, refusal, said, saved, well_site

START = posix("2025-06-02T00:00+02:00")
DAY = [10.0 + hour for hour in range(24)]


def report(form, hours=range(24)):
    parts = ({"h": h, "v": 10 + h, "c": (h - 1) % 12 + 1, "m": "AM" if h < 12 else "PM"} for h in hours)
    return "".join(form.format(**part) + "\n" for part in parts)


def flows(site, count=24, step=HOUR):
    return site.demand.means(START, step, count) * HOUR


@pytest.mark.parametrize(
    "text",
    [
        "Date;Time;Flow (m3/h)\n" + report("02.06.2025;{h:02}:00;{v}") + "02.06.2025;Total;516\n",
        "Date;Time;Flow (m3/h)\n02.06.2025;Mean;21,5\n" + report("02.06.2025;{h:02}:00;{v}"),
        "Date;Hour;Flow (m3/h)\n" + report("02.06.2025;{h};{v}") + "02.06.2025;Sum 24 h;516\n",
        "Time;Flow (m3/h)\n" + report("02.06.2025 {h:02}:00;{v}") + "02.06.2025 Total;516\n",
        "Date,Time,AM/PM,Flow (m3/h)\n" + report("2025-06-02,{c}:00,{m},{v}"),
        "Date,Hour,,Flow (m3/h)\n" + report("2025-06-02,{c},{m},{v}"),
        "Time,Half,Flow (m3/h)\n" + report("2025-06-02 {c}:00,{m},{v}"),
        "Date,Hour,Minute,AM/PM,Flow (m3/h)\n" + report("2025-06-02,{c},0,{m},{v}"),
        "Date,Hour,Min,Flow (m3/h)\n" + report("2025-06-02,{h},{c},{v}"),
        "Time,ENDDATE,Flow (m3/h)\n" + report("2025-06-02 {h:02}:00,2025-06-09 00:00,{v}"),
    ],
    ids=range(10),
)
def test_totals_and_split_times_leave_the_days_values(tmp_path, text):
    site = demand_site(saved(tmp_path, text))
    assert flows(site) == approx(DAY)
    assert len(site.demand.values) == 24


def test_minutes_may_have_their_own_column(tmp_path):
    rows = "".join(f"2025-06-02,{n // 2},{n % 2 * 30},{n}\n" for n in range(48))
    site = demand_site(saved(tmp_path, f"Date,Hour,Minute,Flow (m3/h)\n{rows}"))
    assert flows(site, 48, HOUR / 2) == approx(range(48))


def test_other_text_among_the_times_is_refused_by_its_line(tmp_path):
    text = "Date;Time;Flow (m3/h)\n" + report("02.06.2025;{h:02}:00;{v}") + "02.06.2025;Night;77\n"
    assert "line 26: 'Night' under 'Time' is no time of day" in refusal(demand_site, saved(tmp_path, text))


def test_part_of_the_time_is_never_offered_as_a_filter(tmp_path):
    rows = "".join(f"2025-06-02 {n // 2:02}:00,{n % 2 * 30},{n}\n" for n in range(48))
    path = saved(tmp_path, f"Time,Minutes,Flow (m3/h)\n{rows}")
    message = refusal(demand_site, path)
    assert "'Minutes'" in message
    assert "where" not in message
    assert "a part of the time" in said(demand_site(path, where={"Minutes": 0}))


@pytest.mark.parametrize(
    ("heading", "is_end"),
    [
        *((end, True) for end in ("Valid to", "valid_to", "Time to", "ToTime", "VALIDTO", "Gyldig til")),
        *((start, False) for start in ("Valid from", "Time (converted to local)", "Time (from-to)")),
    ],
)
def test_heading_says_which_end_of_the_interval_a_time_is(tmp_path, heading, is_end):
    text = f"{heading},Flow (m3/h)\n" + report("2025-06-02 {h:02}:00,{v}", range(3, 9))
    site = demand_site(saved(tmp_path, text))
    assert site.demand.at(START + 5.5 * HOUR) * HOUR == approx(16 if is_end else 15)
    assert ("end of its interval" in said(site)) == is_end


@pytest.mark.parametrize(
    ("headings", "count", "minutes"),
    [
        ("SettlementPeriod,Price (GBP/MWh)", 24, 30),
        ("Settlement Period,Price (£/MWh)", 30, 30),
        ("ISP,Price (EUR/MWh)", 48, 15),
        ("Settlement Period,Price (PLN/MWh)", 24, 60),
    ],
)
def test_part_of_a_day_has_the_periods_that_its_heading_names(tmp_path, headings, count, minutes):
    site = priced_site(saved(tmp_path, f"Date,{headings}\n" + lines("2025-06-02,{e},{h}", count)))
    assert site.tariff.price.means(START, minutes * 60, count) * 1000 == approx(range(count))


@pytest.mark.parametrize(
    "text",
    [
        "Multiplier:;0,1\nTime;Flow (m3/h)\n" + report("2025-06-02 {h:02}:00;{v}0"),
        "# multiplier = 0.1\nTime,Flow (m3/h)\n" + report("2025-06-02 {h:02}:00,{v}0"),
        "Multiplier;5;0,1\nTime;Level;Flow (m3/h)\n" + report("2025-06-02 {h:02}:00;3;{v}0"),
        "Time;Flow (m3/h);Multiplier\n" + report("2025-06-02 {h:02}:00;{v}0;0,1"),
    ],
    ids=range(4),
)
def test_multiplier_is_applied_once(tmp_path, text):
    path = saved(tmp_path, text)
    assert flows(demand_site(path)) == approx(DAY)
    assert "multiplied" in said(demand_site(path))
    assert flows(demand_site(path, scale=0.1)) == approx(DAY)


@pytest.mark.parametrize("title", ["Scale factor: 10", "Multiplier: 1,000", "Multiplier: 10\nMultiplier: 2"])
def test_unclear_factor_gets_a_warning_until_scale_is_set(tmp_path, title):
    path = saved(tmp_path, f"{title}\nTime;Flow (m3/h)\n" + report("2025-06-02 {h:02}:00;{v}"))
    assert flows(demand_site(path)) == approx(DAY)
    assert "Set scale" in said(demand_site(path))
    assert demand_site(path, scale=1).doubts == ()


def with_value(folder, heading, odd, usual=0):
    rows = [f"2025-06-02 {h:02}:00,{odd if h == 7 else usual + 10 + h}" for h in range(24)]
    return saved(folder, "\n".join([f"Time,{heading}", *rows]))


@pytest.mark.parametrize("full", [9999, 999.9, 32767, 65535])
def test_full_register_among_small_values_is_a_gap(tmp_path, full):
    site = demand_site(with_value(tmp_path, "Flow (m3/h)", full))
    assert flows(site) == approx(DAY)
    assert "failed reading" in said(site)
    assert "failed reading" in said(well_site(with_value(tmp_path, "Head (m)", full)))


def test_value_that_may_be_true_is_kept(tmp_path):
    site = demand_site(with_value(tmp_path, "Flow (m3/h)", 999, usual=900))
    assert (flows(site)[7], said(site)) == (approx(999), "")
    site = demand_site(with_value(tmp_path, "Flow (m3/h)", 4321))
    assert flows(site)[7] == approx(4321)
    assert "4321 in line 9" in str(site.doubts[0])
    site = priced_site(with_value(tmp_path, "Price (EUR/MWh)", 9999))
    assert site.tariff.price.at(START + 7 * HOUR) == approx(9.999)
    assert "9999 in line 9" in said(site)


def test_each_listed_channel_has_its_own_unit(tmp_path):
    text = "Channel 1;Raw;l/s\nChannel 2;Wash;m3/h\n\nTime;Raw;Wash\n" + report("2025-06-02 {h:02}:00;5;{v}")
    assert flows(demand_site(saved(tmp_path, text), column="Raw")) == approx([18] * 24)
    assert flows(demand_site(saved(tmp_path, text), column="Wash")) == approx(DAY)


MILLISECONDS = [int(START + hour * HOUR) * 1000 for hour in range(24)]


@pytest.mark.parametrize(
    "document",
    [
        {"time": dict(enumerate(MILLISECONDS)), "flow (m3/h)": dict(enumerate(DAY))},
        {"flow (m3/h)": dict(zip(MILLISECONDS, DAY, strict=True))},
        {"flow (m3/h)": {f"2025-06-02T{h:02}:00:00.000": DAY[h] for h in range(24)}},
        {h: {"time": MILLISECONDS[h], "flow (m3/h)": DAY[h]} for h in range(24)},
        {MILLISECONDS[h]: {"flow (m3/h)": DAY[h]} for h in range(24)},
    ],
    ids=range(5),
)
def test_json_as_pandas_writes_it(tmp_path, document):
    assert flows(demand_site(saved(tmp_path, json.dumps(document)))) == approx(DAY)
