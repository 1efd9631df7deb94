"""Synthetic files in the layouts of loggers, meters and databases."""

import pytest
from pytest import approx

from tests.config.files import HOUR, demand_site, lines, posix, prices, refusal, said, saved, well_site

START = posix("2025-03-13T00:00+01:00")
METRES = [10.0, 10.1, 10.2, 10.3]
FEET = [value * 0.3048 for value in METRES]

LOG_NOTES = (
    "Report Date:;14.03.2025 09:00:00\n\nLog Notes:\nDate and Time;Note\n"
    + lines("12.03.2025 2{h}:58:10;Battery: 9{h}% used")
    + "\n\nLog Data:\nRecord Count;4\n\nSensors;1\n\nTime Zone: W. Europe Standard Time\n\n"
    ";;Sensor: A;Sensor: A;\n;Elapsed Time;SN#: 1;SN#: 1;\n"
    "Date and Time;Seconds  ;Temperature (C)  ;Level (m)  ;\n"
    + lines("13.03.2025 0{h}:00:00;  {h}00.000;  9.500;  10.{h}00;")
)
DATABASE = (
    "Titel:,,,,\nPeriode aangevraagd:,01-01-2000,tot:,01-04-2025,\nDatum: ,01-04-2025,,,\n\n"
    "Locatie,Filternummer,Maaiveld (cm t.o.v. NAP),Startdatum,Einddatum,Meetpunt (cm t.o.v. NAP)\n"
    + lines("B00A0001,001,1200,2{h}-01-202{h},2{h}-01-202{e},125{h}", 5)
    + "\n\nLocatie,Filternummer,Peildatum,Stand (cm t.o.v. MP),Stand (cm t.o.v. NAP),Bijzonderheid,,\n"
    + lines("B00A0001,001,13-03-2025 0{h}:00,20{h},10{h}0,,,,")
)
CHANNELS = (
    "Serial_number:\n1000001\nLocation:\nW1\nLEVEL\nUNIT: ft\nOffset: 0.000000 ft\nTEMPERATURE\nUNIT: °C\n"
)
SURVEY = (
    "# Data provided for site 400000074000001\n#    TS_ID       Parameter Description\n"
    "#    12345       {0}\n#\n# Data-value qualification codes included in this output:\n"
    "#     P  Provisional data subject to revision.\n"
    "agency_cd\tsite_no\tdatetime\ttz_cd\t12345_{1}\t12345_{1}_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
)
SURVEY_ROWS = "".join(f"USGS\t400000074000001\t2025-03-12 {19 + h}:00\tEDT\t10.{h}\tP\n" for h in range(4))
DIVER = "[Logger settings]\n  Instrument number       =UTC+1\n  Location                =M1\n"


@pytest.mark.parametrize(
    ("text", "keys", "heads"),
    [
        pytest.param(LOG_NOTES, {}, METRES, id="log notes above"),
        pytest.param(DATABASE, {"column": "Stand (cm t.o.v. NAP)"}, METRES, id="well's details above"),
        pytest.param(
            CHANNELS + "Date,Time,ms,LEVEL,TEMPERATURE\n" + lines("3/13/2025,0{h}:00:00 am,0,10.{h}00,9.50"),
            {},
            FEET,
            id="unit under the channel's name",
        ),
        pytest.param(
            "Baro\nUnit\nkPa\nLevel\nUnit\nft\nTime,Baro,Level\n" + lines("2025-03-13 0{h}:00,101,10.{h}"),
            {"column": "Level"},
            FEET,
            id="units of two channels",
        ),
        pytest.param(
            "Units: feet\nTime,Level\n" + lines("2025-03-13 0{h}:00,10.{h}"), {}, FEET, id="unit in a line"
        ),
        pytest.param(
            "Water levels in feet\nTime,W1\n" + lines("2025-03-13 0{h}:00,10.{h}"),
            {},
            FEET,
            id="in the title",
        ),
        pytest.param(
            "Well depth (ft): 120\nTime,Level\n" + lines("2025-03-13 0{h}:00,10.{h}"),
            {},
            METRES,
            id="unit of something else",
        ),
        pytest.param(
            "Unit,°C,ft\nTime,Temperature,Level\n" + lines("2025-03-13 0{h}:00,9.5,10.{h}"),
            {},
            FEET,
            id="row of units above the headings",
        ),
        pytest.param(
            "Time,Level,Unit\n" + lines("2025-03-13 0{h}:00,10.{h},ft"), {}, FEET, id="column of units"
        ),
        pytest.param(
            "Time,Level\n" + lines("2025-03-13 0{h}:00,10.{h} ft"), {}, FEET, id="unit in the cells"
        ),
        pytest.param(
            '"TOA5","Site","CR300","1234"\n"TIMESTAMP","RECORD","BattV","Lvl"\n"TS","RN","Volts","ft"\n'
            '"","","Smp","Avg"\n' + lines('"2025-03-13 0{h}:00:00",{h},12.6,10.{h}'),
            {},
            FEET,
            id="rows of units and field types",
        ),
        pytest.param(
            SURVEY.format("62611     Groundwater level above NAVD 1988, feet", 62611) + SURVEY_ROWS,
            {},
            FEET,
            id="parameter described above, zone in a column",
        ),
        pytest.param(
            SURVEY.format("72019     Depth to water level, feet below land surface", 72019) + SURVEY_ROWS,
            {"depth_from_m": 20},
            [20 - depth for depth in FEET],
            id="depth",
        ),
        pytest.param(
            f"{DIVER}\nDate/time;Pressure[cmH2O];Temperature[°C]\n"
            + lines("2025/03/13 0{h}:00:00;1{h}0,000;9,500")
            + "END OF DATA FILE OF DATALOGGER FOR WINDOWS\n",
            {"height_from_m": 9},
            METRES,
            id="pressure above a sensor",
        ),
        pytest.param(
            f"{DIVER}[Channel 1]\n  Identification  =LEVEL\n  Reference level =0.0 cm\n\n[Data]\n4\n"
            + lines("2025/03/13 0{h}:00:00.0      10{h}0.0      9.50")
            + "END OF DATA FILE OF DATALOGGER FOR WINDOWS\n",
            {"column": "column 2", "unit": "cm"},
            METRES,
            id="no headings",
        ),
        pytest.param(
            '"Plot Title: 1"\n"#","Date Time, GMT-05:00","Water Level, feet (LGR S/N: 1, SEN S/N: 1)",'
            '"Temp, °F (LGR S/N: 1)","Coupler Detached (LGR S/N: 1)"\n'
            + "".join(
                f"{h + 1},03/12/25 0{6 + h}:00:00 PM,10.{h},50.1,{'Logged' * (h == 0)}\n" for h in range(4)
            ),
            {"date_order": "month_first"},
            FEET,
            id="offset in the heading",
        ),
        pytest.param(
            "Station Number:\t1_PBF\nDatum:\t-2.021\nTime series Unit:\tmNAP\nLatitude:\t51.5\n"
            "Date\tTime\tValue[mNAP]\tState of value\n" + lines("13-03-2025\t0{h}:00:00\t10.{h}00\t40"),
            {},
            METRES,
            id="datum joined to the unit",
        ),
        pytest.param(
            "Year,Month,Day,Hour,Minute,Level (m)\n" + lines("2025,3,13,{h},0,10.{h}"),
            {},
            METRES,
            id="time in five columns",
        ),
        pytest.param(
            "Time,Level (m)\n" + lines("2025-03-13 0{h}:00,10.{h}") + "\nSummary,Value\nMin,10\nMax,10.3\n",
            {},
            METRES,
            id="small table below",
        ),
        pytest.param(
            "Time,Level (m)\n" + lines("2025-03-13 0{h}:00,10.{h}") + "2025-03-13 03:30,-9999\n",
            {},
            METRES,
            id="failed reading",
        ),
    ],
)
def test_level_export_gives_its_heads(tmp_path, text, keys, heads):
    site = well_site(saved(tmp_path, text), **keys)
    assert site.wells[0].rest_head.means(START, HOUR, 4) == approx(heads)
    assert site.doubts == ()


@pytest.mark.parametrize(
    "text",
    [
        "\\DATA\n\\*\tDATE_TIME\tMEASURE\tSSPEED\t\n\\#\t\t[m3/h]\t[m/s]\t\n"
        + lines("A\t13.03.2025 0{h}:00:00\t2{h},00\t1480,50\t"),
        "Datum\tUhrzeit\tGeschw. [m/s]\tDurchfluss [m³/h]\n\n"
        + lines("13.03.2025\t0{h}:00:00\t0,5\t2{h},0", 2)
        + "\t\t//Batterie gewechselt\n"
        + lines("13.03.2025\t0{h}:00:00\t0,5\t2{h},0", 2, 2),
        "Time,Flow (m3/h)\n"
        + lines("2025-03-13 0{h}:00,2{h}", 2)
        + "Subtotal,41\nPage 2 of 2\nTime,Flow (m3/h)\n"
        + lines("2025-03-13 0{h}:00,2{h}", 2, 2),
        "Meter 7, flows in m3/h, for 13.03.2025\nTime;Value\n" + lines("0{h}:00;2{h}"),
        "Works;Outlet\n;Flow\nTime;m3/h\n" + lines("13.03.2025 0{h}:00;2{h}"),
        "Interval end,Flow (m3/h)\n" + lines("2025-03-13 0{e}:00,2{h}"),
    ],
    ids=range(6),
)
def test_meter_export_gives_its_flows(tmp_path, text):
    assert demand_site(saved(tmp_path, text)).demand.means(START, HOUR, 4) * HOUR == approx([20, 21, 22, 23])


def test_what_was_left_out_or_assumed_is_noted(tmp_path):
    rows = lines("2025-03-13 0{h}:00,10.{h}")
    assert "line 4 is no row" in said(
        well_site(saved(tmp_path, "Time,Level (m)\n" + rows.replace("1\n", "1\n,new\n")))
    )
    assert "read in metres" in said(well_site(saved(tmp_path, f"Time,Level\n{rows}")))
    assert "the file says ft" in said(well_site(saved(tmp_path, f"Units: ft\nTime,Level\n{rows}"), unit="m"))
    assert "if 'EST' is another zone" in said(well_site(saved(tmp_path, f"Time (EST),Level (m)\n{rows}")))
    assert "depth_from_m" in said(well_site(saved(tmp_path, f"Time,Depth to water (m)\n{rows}")))


def test_value_without_its_time_is_not_dropped(tmp_path):
    text = "Time,Level (m)\n" + lines("2025-03-13 0{h}:00,10.{h}") + ",10.4\n2025-03-13 05:00,10.5\n"
    assert "line 6" in refusal(well_site, saved(tmp_path, text))


def test_units_that_differ_from_row_to_row_are_refused(tmp_path):
    text = "Time,Level,Unit\n" + lines("2025-03-13 0{h}:00,10,ft") + "2025-03-13 04:00,3,m\n"
    assert "several units" in refusal(well_site, saved(tmp_path, text))


def test_unit_above_the_table_that_is_not_known_is_not_taken_for_metres(tmp_path):
    text = "LEVEL\nUNIT: inches\nTime,LEVEL\n" + lines("2025-03-13 0{h}:00,10")
    assert "not understood" in refusal(well_site, saved(tmp_path, text))


def test_time_that_the_clock_skips_leads_to_the_winter_offset(tmp_path):
    changing, steady = ("Time;Level (m)\n" + lines(f"2025-03-30 0{{h}}:00;{v}", 6) for v in ("1{h}", "10"))
    assert '"UTC+01:00"' in refusal(well_site, saved(tmp_path, changing))
    assert '"UTC+01:00"' in str(well_site(saved(tmp_path, steady)).doubts[0])
    assert len(well_site(saved(tmp_path, changing), timezone="UTC+01:00").wells[0].rest_head.values) == 6


def test_of_two_like_tables_the_remedy_leads_to_either(tmp_path):
    first, second = lines("2025-03-13 0{h}:00,10.{h}"), lines("2025-03-13 0{h}:00,20.{h}")
    path = saved(tmp_path, f"Time,W1 (m)\n{first}\nTime,W2 (m)\n{second}")
    assert "heading_line" in refusal(well_site, path)
    for keys, head in (({"heading_line": 1}, 10), ({"heading_line": 7}, 20), ({"column": "W2"}, 20)):
        assert well_site(path, **keys).wells[0].rest_head.values == approx([head + n / 10 for n in range(4)])


@pytest.mark.parametrize("zone", [None, "UTC+1", "+01:00", "GMT+0100", "Etc/GMT-1"])
def test_logger_keeps_its_offset_through_the_clock_change(tmp_path, zone):
    text = (DIVER if zone is None else "") + "Time;Level[cm]\n" + lines("2025/03/30 0{h}:00:00;10{h}0", 8)
    site = well_site(saved(tmp_path, text), **({"timezone": zone} if zone else {}))
    assert site.wells[0].rest_head.means(posix("2025-03-30T06:00+02:00"), HOUR, 2) == approx([10.5, 10.6])


@pytest.mark.parametrize(
    ("title", "first"),
    [
        ("Exported 2025-01-02 09:00 UTC+1", "2025-07-13T00:00+02:00"),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin", "2025-07-13T00:00+02:00"),
        ("Time zone: UTC+05:30", "2025-07-13T00:00+05:30"),
    ],
)
def test_only_a_zone_that_is_the_tables_is_taken_from_the_title(tmp_path, title, first):
    site = well_site(saved(tmp_path, f"{title}\nTime;Level (m)\n" + lines("2025-07-13 0{h}:00;10")))
    assert site.wells[0].rest_head.starts[0] == posix(first)


@pytest.mark.parametrize(
    ("above", "heading", "cell", "offset", "told"),
    [
        ("Zeitbezug: MEZ", "Zeit;", ";", "+01:00", "MEZ is used both with and without summer time"),
        ("Zeitbezug;MEZ/MESZ", "Zeit;", ";", "+02:00", ""),
        ("", "Zeit (MEZ);", ";", "+01:00", "read as UTC+01:00"),
        ("Time zone: CET", "Time;", ";", "+02:00", "CET is used both"),
        ("Alle Zeiten in UTC", "Zeit;", ";", "+00:00", "read in UTC"),
        ("Station 7 (America/Chicago)", "Time;", ";", "-05:00", "read in America/Chicago"),
        ("Fuseau horaire : +03:00", "Date;", ";", "+03:00", "read in UTC+03:00"),
        ("Zeitangaben ganzjährig in Winterzeit", "Zeit;", ";", "+01:00", "read in UTC+01:00"),
        ("Daylight saving: off", "Time;", ";", "+01:00", "read in UTC+01:00"),
        ("Zeiten in Winterzeit bzw. Sommerzeit", "Zeit;", ";", "+02:00", ""),
        ("Time zone: W. Europe Standard Time", "Time;", ";", "+02:00", "is another zone"),
        ("Zeitbezug;Bordzeit", "Zeit;", ";", "+02:00", "if 'Bordzeit' is another zone"),
        ("Logger A: UTC\nLogger B: MEZ", "Time;", ";", "+02:00", "is another zone"),
        ("Printed 02.01.2025 09:00 MEZ\nWET WELL WEST", "Time;", ";", "+02:00", ""),
        ("", "Zeit;Bezug;", ";MEZ;", "+01:00", ""),
        ("", "Time;Time zone;", ";Europe/London;", "+01:00", "read in Europe/London"),
    ],
)
def test_zone_is_used_or_named_wherever_the_file_states_it(tmp_path, above, heading, cell, offset, told):
    text = f"{above}\n{heading}Level (m)\n" + lines(f"2025-07-13 0{{h}}:00{cell}10")
    site = well_site(saved(tmp_path, text))
    assert site.wells[0].rest_head.starts[0] == posix(f"2025-07-13T00:00{offset}")
    assert told in said(site) if told else not said(site)


def test_zone_that_differs_from_the_key_is_told_and_a_wrong_one_gets_no_near_miss(tmp_path):
    path = saved(tmp_path, f"{DIVER}Time;Level (m)\n" + lines("2025-03-13 0{h}:00;10"))
    assert "the file says UTC+01:00 and timezone says UTC" in said(well_site(path, timezone="UTC"))
    assert "Use 'UTC'" not in refusal(well_site, path, timezone="UTC+25")


@pytest.mark.parametrize("code", ["QLD1", "NSW1", "SE3", "NO1", "10YDK-1", "3A"])
def test_code_is_never_a_number(tmp_path, code):
    path = saved(tmp_path, "Time,Price zone,RRP\n" + lines(f"2025-03-13 0{{h}}:00,{code},5{{h}}"))
    assert prices(path, unit="per_mwh").means(START, HOUR, 2) == approx([0.05, 0.051])
    assert "holds text" in refusal(prices, path, unit="per_mwh", column="Price zone")


def test_choice_of_columns_lists_all_values_and_no_ids(tmp_path):
    headings = "Time Stamp,PTID,Total,Losses ($/MWHr),Congestion ($/MWHr)\n"
    message = refusal(prices, saved(tmp_path, headings + lines("2025-03-13 0{h}:00,61757,5{h}.5,1.5,0")))
    assert "'Total'" in message
    assert "PTID" not in message
