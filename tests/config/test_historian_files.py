"""Synthetic files in the layouts of historians, HMIs and reports."""

import json

import pytest
from pytest import approx

from tests.config.files import (
    HOUR,
    lines,
    posix,
    priced_site,
    prices,
    refusal,
    said,
    saved,
    well_site,
    workbook,
)
from tests.fit.records import read, site_of, small_document
from tests.support import case_site

START = posix("2025-03-13T00:00+01:00")
METRES = [10.0, 10.1, 10.2, 10.3]
FEET = [value * 0.3048 for value in METRES]
ROWS = lines("2025-03-13 0{h}:00,10.{h}")
UTC = ["2025-03-12T23:00:00", *(f"2025-03-13T0{h}:00:00" for h in range(3))]


def in_utc(form):
    """A row for each hour `h`, with its time as `utc` and as POSIX seconds `s`."""
    return "".join(form.format(h=h, utc=UTC[h], s=int(START + h * HOUR)) + "\n" for h in range(4))


@pytest.mark.parametrize(
    ("text", "keys", "heads"),
    [
        pytest.param(
            "FT1 Time,FT1 Flow (l/s),LT1 Time,LT1 Level (m)\n"
            "2025-03-13 07:00,5,2025-03-13 00:00,10.0\n2025-03-13 07:10,5,2025-03-13 01:00,10.1\n"
            ",,2025-03-13 02:00,10.2\n,,2025-03-13 03:00,10.3\n",
            {},
            METRES,
            id="times of its own",
        ),
        pytest.param(
            "Time,Count,Update time,Level (m)\n" + lines("2025-03-13 0{h}:00,1,2025-03-14 0{h}:00,10.{h}"),
            {},
            METRES,
            id="other times between the values",
        ),
        pytest.param(
            ",Well 1,,Well 2,\nTime,Flow,Level,Flow,Level\n,m3/h,ft,m3/h,ft\n"
            + lines("2025-03-13 0{h}:00,3,9.1,4,10.{h}"),
            {"column": "Well 2 Level"},
            FEET,
            id="headings in two rows",
        ),
        pytest.param(
            "Date,Time,Level (m)\n2025-03-12,23:00,9\n2025-03-13,00:00,10\n" + lines(",0{e}:00,10.{e}", 3),
            {},
            METRES,
            id="date in the day's first row",
        ),
        pytest.param(
            "VarName;TimeString;VarValue;Validity\n"
            + lines("LT1;13.03.2025 0{h}:00:00;10,{h};1")
            + "$RT_COUNT$;5;;\n",
            {},
            METRES,
            id="count of rows below",
        ),
        pytest.param(
            ",table,_start,_stop,_time,_value\n"
            + in_utc(",0,2025-03-01T00:00:00Z,2025-04-01T00:00:00Z,{utc}Z,10.{h}"),
            {"column": "_value"},
            METRES,
            id="span of the query in every row",
        ),
        pytest.param("time,level_m\n" + in_utc("{s}000000000,10.{h}"), {}, METRES, id="nanoseconds"),
        pytest.param(
            "Stamp (UTC),Abroad,W1 (m)\n" + in_utc("{s},2025-03-13 1{h}:00,10.{h}"),
            {},
            METRES,
            id="POSIX times beside another zone's",
        ),
        pytest.param("All times UTC\nTime,Level\n" + in_utc("{utc},10.{h}"), {}, METRES, id="zone in words"),
        pytest.param(
            "Times mark the end of the interval\nTime,Level\n" + lines("2025-03-13 0{e}:00,10.{h}"),
            {},
            METRES,
            id="ends in words",
        ),
        pytest.param(
            "Times mark the start, not the end of the interval\nTime,Level\n" + ROWS, {}, METRES, id="starts"
        ),
        pytest.param("Time,Level\n" + ROWS + "\nAll levels in feet\n", {}, FEET, id="unit below"),
        pytest.param("#ts_unitsymbol,ft\n#Timestamp,Value\n" + ROWS, {}, FEET, id="unit in a comment"),
        pytest.param(
            "Time,Level\n" + lines("2025-03-13 0{h}:00,10{h}0 cm"), {}, METRES, id="cm in the cells"
        ),
        pytest.param(
            json.dumps(
                {"timezone": "GMT", "hourly_units": {"W1": "ft"}, "hourly": {"time": UTC, "W1": METRES}}
            ),
            {},
            FEET,
            id="JSON with a unit for each field",
        ),
        *(
            pytest.param(
                f"Time,Level,{heading}\n"
                + lines(f"2025-03-13 0{{h}}:00,10.{{h}},{good}")
                + f"2025-03-13 03:30,{value},{bad}\n",
                {},
                METRES,
                id=f"{value} {bad}",
            )
            for heading, good, value, bad in [
                ("Questionable", "False", 0, "True"),
                ("qualification", "Correcte", 0, "Incorrecte"),
                ("Tag", "LT1", "unavailable", "LT1"),
                ("Tag", "LT1", 999999999, "LT1"),
            ]
        ),
    ],
)
def test_export_gives_its_heads(tmp_path, text, keys, heads):
    site = well_site(saved(tmp_path, text), **keys)
    assert site.wells[0].rest_head.means(START, HOUR, 4) == approx(heads)
    assert not site.doubts


def test_each_signal_of_a_history_keeps_its_own_times(tmp_path):
    text = "FT1 Time;FT1;LT1 Time;LT1;PT1 Time;PT1\n" + lines(
        "13.03.2025 0{h}:00;36;13.03.2025 0{h}:30;9,{h};13.03.2025 0{h}:40;2", 2
    )
    mapping = ["FT1=A.flow_m3_h", "LT1=A.head_m"]
    history = read(site_of(small_document()), saved(tmp_path, text + ";;13.03.2025 02:30;9,2;;"), mapping)
    hours = (history.times - posix("2025-03-13T00:00Z")) / HOUR
    assert hours[history.flow[:, 0] > 0].tolist() == [0, 1]
    assert hours[history.head[:, 0] > 0].tolist() == [0.5, 1.5, 2.5]
    assert "not used: PT1" in " ".join(history.notes)


def test_date_is_not_carried_past_midnight(tmp_path):
    text = "Date,Time,Level\n2025-03-13,22:00,9\n,23:00,9\n,00:00,9\n,01:00,9\n"
    assert "line 4" in refusal(well_site, saved(tmp_path, text))


def test_currency_in_the_title_is_held_against_the_tariffs(tmp_path):
    path = saved(tmp_path, "Prices in SEK\nTime,Price per MWh\n" + ROWS)
    assert "in SEK, but currency is DKK" in said(priced_site(path, currency="DKK"))


def test_records_below_other_text_are_not_read_as_a_row(tmp_path):
    records = json.dumps([{"time": time, "A.flow_m3_h": 36, "A.head_m": 9} for time in UTC])
    path = saved(tmp_path, f"// readings\n{records}")
    assert "text before the JSON" in refusal(read, site_of(small_document()), path)


@pytest.mark.parametrize("more", [[], [7]])
def test_formulas_without_values_are_named_as_the_cause(tmp_path, more):
    rows = [["Time", "EUR/MWh", "Other"], *([time, "=1+1", *more] for time in UTC)]
    assert "saved without their values" in refusal(prices, workbook(tmp_path, {"A": rows}), column="EUR/MWh")


def test_old_workbook_leads_to_xlsx(tmp_path):
    assert "Save it as .xlsx" in refusal(prices, saved(tmp_path, b"\xd0\xcf\x11\xe0" + bytes(600)))


def test_rows_of_a_well_are_not_taken_for_a_pump(tmp_path):
    path = saved(tmp_path, "id,quantity,flow_m3h,value\n" + lines("W1,drawdown_m,{h}0,{h}"))
    pump = {"file": str(path), "flow_m3_h": None, "head_m": None}
    assert "hold drawdown_m, but no head" in refusal(case_site, "tariff", pumps={"P0": pump})
