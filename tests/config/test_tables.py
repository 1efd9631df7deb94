from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpc.config.errors import InputError
from mpc.config.files.tables.headings import unit_in
from mpc.config.files.tables.table import read_table
from mpc.config.files.tables.times import TimeHints, read_times
from mpc.config.keys.files import TableKeys
from tests.config.files import HOUR, posix, refusal, saved

BERLIN = TimeHints(ZoneInfo("Europe/Berlin"))


@pytest.mark.parametrize(
    "text",
    [
        "Q (l/s),H (m)\n1,1234.5\n2,-0.25\n3,7\n",
        "Q (l/s);H (m)\r\n1;1234,5\r\n2;-0,25\r\n3;7",
        "sep=;\nQ (l/s);H (m)\n1;1.234,5\n2;−0,25\n3;7\n",
        'Q (l/s),H (m)\n1,"1,234.5"\n2,(0.25)\n3,7\n',
        'Q (l/s),H (m)\n"1","1234,5"\n"2","-0,25"\n"3","7"\n',
        "Q (l/s)\tH (m)\t\n1\t1 234,5\t\n\n2\t0,25-\t\n\t\t\n3\t7\t\n",
        "Q (l/s)|H (m)\n1|1234,5\n2|-0,25\n3|7\n",
        "# Q (l/s), H (m)\n1  1234.5\n2  -.25\n# stopped\n3  7\n",
        "Q (l/s) H (m)\n1 1234,5\n2 -0,25\n3 7\n",
        "Pump; new\nSpeed;2900\n2024-05-01\n;\nQ (l/s);H (m)\n1;1234.5\n2;-0.25\n3;7\nTotal;9\nBy: us",
        "Q,H\nl/s,m\n1,1.2345e3\n2,-0.25\n3,7\n",
        "Q (l/s),H (m)\n1,1234.5\nQ (l/s),H (m)\n2,-0.25\n3,7\n",
        '"Q (l/s),""H (m)"""\n"1,1234.5"\n"2,-0.25"\n"3,7"\n',
        '"Q\n(l/s)","H\n(m)"\n1,1234.5\n2,-0.25\n3,7\n',
    ],
    ids=range(14),
)
def test_every_way_of_saving_a_table_gives_the_same_one(tmp_path, text):
    table = read_table(saved(tmp_path, text))
    assert table.headings[:2] == ("Q (l/s)", "H (m)")
    assert table.numbers(0).tolist() == [1, 2, 3]
    assert table.numbers(1).tolist() == [1234.5, -0.25, 7]


def test_cells_without_a_value_are_never_zero(tmp_path):
    blanks = ["", "-", "n/e", "N/A", "NaN", "#N/A", "null"]
    table = read_table(saved(tmp_path, "a,b\n" + "".join(f"1,{cell}\n" for cell in [*blanks, "0"])))
    assert np.isnan(table.numbers(1)).tolist() == [True] * len(blanks) + [False]


@pytest.mark.parametrize("text", ['a,b\n1,"1,234"\n2,987\n', "a;b\n1;1.234\n2;987\n"])
def test_mark_that_may_part_thousands_is_asked_about(tmp_path, text):
    path = saved(tmp_path, text)
    assert "line 2" in (message := refusal(read_table(path).numbers, 1))
    assert "Set decimal" in message
    assert {read_table(path, TableKeys(decimal=mark)).numbers(1)[0] for mark in ".,"} == {1234, 1.234}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("<html><body>1,2</body></html>", "web page"),
        ("a,b\n", "no table"),
        ("a,b\n1,2\n2,3\n3,4,5\n4,5\n", "line 4: there are 3 cells under 2 headings"),
        ("\n\na,b\n1,2\n2,x\n3,4\n", "line 5: 'x' under 'b'"),
        ("a,b\n1,2\n2,inf\n", "not a finite number"),
        ("a,b\n1,2\n2,1_0\n", "not a finite number"),
        ("a,b\n" + "\n" * 3_000_001, "more rows than the limit"),
        ("a," * 2001 + "\n" + "1," * 2001, "the limit is 2000"),
    ],
    ids=range(9),
)
def test_broken_table_is_refused_with_line_and_cause(tmp_path, text, cause):
    assert cause in refusal(lambda: read_table(saved(tmp_path, text)).numbers(1))


@pytest.mark.parametrize(
    ("heading", "quantity", "unit"),
    [
        ("DMA 1 (L/s)", "flow", "l/s"),
        ("flow_m3_h", "flow", "m3/h"),
        ("Udpumpning [m³/t]", "flow", "m3/h"),
        ("Q m^3/day", "flow", "m3/d"),
        ("Flow (m3)", "flow", None),
        ("Flow (Ml/d)", "flow", "ml/d"),
        ("Flow (US gpm)", "flow", "gpm"),
        ("DMA 1000 (l/s)", "flow", "l/s"),
        ("Preis (Rp./kWh)", "price", "cents_per_kwh"),
        ("Hinta (snt/kWh)", "price", "cents_per_kwh"),
        ("Price (GBp/kWh)", "price", "cents_per_kwh"),
        ("Pris (kr./kWh inkl. moms)", "price", "per_kwh"),
        ("Price ($/MWh)", "price", "per_mwh"),
        ("Level (m a.s.l.)", "head", "m"),
        ("Speed (0-100 %)", "setting", "%"),
        *((f"Q {unit}", "flow", None) for unit in ("(1000 m3/d)", "(10³ m³/d)", "(Imp gpm)", "(l/s/ha)")),
        *((f"Q {unit}", "flow", None) for unit in ("1000 m3/d", "Imp gpm", "(m3/d) x1000", "('000) m3/d")),
        *(
            (f"Price {unit}", "price", None)
            for unit in ("(bani/kWh)", "bani/kWh", "(ct/MWh)", "(EUR/100 kWh)")
        ),
        ("Price per kWh (cents)", "price", None),
        ("Level (0.1 m)", "head", None),
        ("Level (m below ground)", "head", None),
        ("Day-ahead Price [EUR/MWh]", "price", "per_mwh"),
        ("price_per_kwh", "price", "per_kwh"),
        ("Pris (øre/kWh)", "price", "cents_per_kwh"),
        ("Preis in ct/kWh", "price", "cents_per_kwh"),
        ("price_gbp_kwh", "price", "per_kwh"),
        ("Level M 12 (ft)", "head", "ft"),
    ],
)
def test_unit_is_read_from_the_heading(heading, quantity, unit):
    assert unit_in(heading, quantity) == unit


@pytest.mark.parametrize(
    "stamp",
    [
        *("2025-03-14 13:00", "2025-03-14T13:00:00.000", "2025/3/14 13:00", "2025-03-14T12:00Z"),
        *("2025-03-14T13:00:00+01:00", "2025-03-14 07:00:00-05:00", "2025-03-14 12:00 UTC", "20250314T1300"),
        *("14.03.2025 13:00", "14-03-2025 13.00", "14/03/25 13:00", "3/14/2025 1:00:00 PM", "202503141300"),
        *("14 Mar 2025 13:00", "14-Mar-25 13:00", "Mar 14, 2025 1:00 PM", "Friday, March 14, 2025 1 pm"),
        *(
            "14. marts 2025 kl. 13.00",
            "Fri 14.03.2025 13:00",
            "14.03.2025 - 13:00",
            "14.03.2025 13:00 - 14:00",
        ),
        *("14/03/2025 13:00:00 (CET) - 14/03/2025 14:00:00 (CET)", "2025-03-14T12:00Z/2025-03-14T13:00Z"),
        *("1741953600", "1741953600000", "45730.5416666667", "14.03.2025 13:00-14:00"),
    ],
)
def test_every_way_of_writing_a_time_gives_the_same_one(tmp_path, stamp):
    table = read_table(saved(tmp_path, f"time;value\n{stamp};1\n"))
    assert read_times(table, BERLIN).start.tolist() == [posix("2025-03-14T12:00Z")]


@pytest.mark.parametrize("clock", ["{0:02}:00", "{0:02} - {1:02}", "{0:02}:00-{1:02}:00", "{0}", "{1}"])
def test_date_and_hour_may_stand_in_two_columns(tmp_path, clock):
    rows = "".join(f"14.03.2025;{clock.format(hour, hour + 1)};1\n" for hour in range(24))
    times = read_times(read_table(saved(tmp_path, f"Date;Hour;Price\n{rows}")), BERLIN)
    assert times.start.tolist() == [posix("2025-03-13T23:00Z") + hour * HOUR for hour in range(24)]


def test_day_or_month_first_is_asked_about_only_where_it_is_open(tmp_path):
    def first(heading, days, hints=BERLIN):
        rows = "".join(f"{day} {hour:02}:00,1\n" for day in days for hour in range(24))
        return read_times(read_table(saved(tmp_path, f"{heading},v\n{rows}")), hints).start[0]

    february, january = posix("2025-02-01T00:00+01:00"), posix("2025-01-02T00:00+01:00")
    assert "date_order" in refusal(first, "time", ["01/02/2025"])
    assert first("time", ["01/02/2025"], TimeHints(BERLIN.site_zone, date_order="month_first")) == january
    assert first("time (DD/MM/YYYY)", ["01/02/2025"]) == february
    assert first("time", ["01/02/2025", "01/13/2025"]) == january
    assert first("time", ["01/02/2025", "02/02/2025"]) == february


PIECES = ["2025-03-14 13:00", "01/02/2025", "1,5", "2.5", "7", "time", "UTC+9", "-", "²", "9" * 30, '"', "#"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES + [",", ";", " ", "\t", "\n"] * 3), max_size=30).map("".join))
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, text):
    with suppress(InputError):
        table = read_table(saved(tmp_path_factory.getbasetemp(), text))
        for column in range(len(table.headings)):
            assert len(table.numbers(column, skip_text=True)) == len(table.lines)
        assert np.isfinite(read_times(table, BERLIN).start).all()


def test_spreadsheets_day_number_may_have_its_hour_beside_it(tmp_path):
    table = read_table(saved(tmp_path, "Date;Hour;Price\n45730;13:00;1\n45730;14:00;2\n"))
    assert read_times(table, BERLIN).start.tolist() == [posix(f"2025-03-14T{hour}:00Z") for hour in (12, 13)]
