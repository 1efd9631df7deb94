import numpy as np
import pytest
from pytest import approx

from tests.config.files import posix, refusal, saved
from tests.fit.records import field_document, read, site_of, small_document

MAP = ["FT 1=A.flow_l_s", "LT=1=A.depth_m@20", "Tid=time"]


def history_of(folder, text, mapping=()):
    site = site_of(
        small_document(control={"timezone": "Europe/Copenhagen"}, wells={"A": {"rest_head_m": 12}})
    )
    return read(site, saved(folder, text), mapping)


@pytest.mark.parametrize(
    ("text", "mapping"),
    [
        ("time,A.flow_m3_h,A.head_m\n2025-03-14T12:00Z,36,10\n2025-03-14T12:10Z,,9.5\n", []),
        (
            "Date;Time;a flow (l/s);A drawdown [cm]\n"
            "14.03.2025;13:10;Bad Input;250\n14.03.2025;13:00;10;200\n",
            [],
        ),
        ("Tid;FT 1;LT=1\n14-03-2025 13:00;10;10\n14-03-2025 13:10;-9999;10,5\n", MAP),
        (
            "Tag,Timestamp,Quality,Value\nA.flow_m3_h,2025-03-14 13:00,192,36\n"
            "A.head_m,2025-03-14 13:00,192,10\nA.head_m,2025-03-14 13:10,192,9.5\n",
            [],
        ),
    ],
    ids=range(4),
)
def test_every_form_of_history_gives_the_same_one(tmp_path, text, mapping):
    history = history_of(tmp_path, text, mapping)
    assert history.times.tolist() == [posix("2025-03-14T12:00Z"), posix("2025-03-14T12:10Z")]
    assert history.flow[:, 0] == approx([0.01, np.nan], nan_ok=True)
    assert history.head[:, 0] == approx([10, 9.5])


@pytest.mark.parametrize(("line", "warnings"), [("Multiplier:;0,1", 1), ("Multiplier:;1", 0)])
def test_a_stated_multiplier_is_not_dropped_in_silence(tmp_path, line, warnings):
    rows = "time;A.flow_m3_h;A.head_m\n2025-03-14 13:00;360;10\n2025-03-14 13:10;360;9,5\n"
    history = history_of(tmp_path, f"{line}\n\n{rows}")
    assert ["Multiplier" in warning for warning in history.warnings] == [True] * warnings


@pytest.mark.parametrize(
    ("heading", "value"), [("speed", 0.8), ("speed", 80), ("speed_pct", 80), ("speed_hz", 40)]
)
def test_speeds_are_read_as_fractions(tmp_path, heading, value):
    history = history_of(tmp_path, f"time_h,Ø.{heading}\n2,{value}\n")
    assert (history.times[0], history.speed[0, 2]) == approx((7200, 0.8))


def test_awkward_names_are_found_in_their_own_headings(tmp_path):
    names = ["W1", "W1_", "w1", "Nr. 3.", "Spring head", "=A1"]
    site = site_of(field_document({name: (50 * n, 0) for n, name in enumerate(names)}, {}))
    headings = ",".join(f"{name}.head_m" for name in names).replace("=", "'=")
    history = read(site, saved(tmp_path, f"time_s,{headings}\n0,1,2,3,4,5,6\n"))
    assert history.head.tolist() == [[1, 2, 3, 4, 5, 6]]


def test_column_that_is_not_used_is_named(tmp_path):
    assert "not used: AA.head_m" in history_of(tmp_path, "time_d,A.flow_m3_h,AA.head_m\n0,1,2\n").notes[0]


@pytest.mark.parametrize(
    ("text", "mapping", "cause"),
    [
        ("time,A.head_m\n1,2\n", [], "time_min"),
        ("time_s,LT1\n1,2\n", [], "--map"),
        ("time_s,A.flow\n1,2\n", [], "names no unit"),
        ("time_s,A.depth_m\n1,2\n", [], "depth_m@"),
        ("time_s,A.head_m,A.head_ft\n1,2,3\n", [], "the same head"),
        ("time_s,LT1\n1,2\n", ["LT1=AA.head_m"], "Use 'A'"),
        ("time_s,LT1\n1,2\n", ["LT11=A.head_m"], "Use 'LT1'"),
        ("time,A.head_m\n01/02/2025 10:00,2\n", [], "--date-order"),
        ("time,A.head_m\n2025-03-30 02:30,2\n", [], "--timezone"),
    ],
    ids=range(9),
)
def test_unclear_history_names_the_flag_that_settles_it(tmp_path, text, mapping, cause):
    assert cause in refusal(history_of, tmp_path, text, mapping)


@pytest.mark.parametrize(
    "text",
    [
        "time_s,FT1 (l/s)\n0,10\n",
        "Units: l/s\ntime_s,FT1\n0,10\n",
        "Tag,time_s,Value,Unit\nLT1,0,10,m\nFT1,0,10,l/s\n",
    ],
    ids=range(3),
)
def test_map_that_differs_from_the_files_unit_is_told(tmp_path, text):
    name = "FT1 (l/s)" if "(" in text else "FT1"
    for unit, differs in (("m3_h", True), ("l_s", False)):
        warnings = " ".join(history_of(tmp_path, text, [f"{name}=A.flow_{unit}"]).warnings)
        assert ("is in l/s, but it was read in m3/h" in warnings) == differs


def test_times_that_end_their_intervals_are_moved_to_the_starts(tmp_path):
    history = history_of(tmp_path, "Interval end,A.flow_m3_h\n2025-03-14T12:10Z,36\n2025-03-14T12:20Z,0\n")
    assert history.times.tolist() == [posix("2025-03-14T12:00Z"), posix("2025-03-14T12:10Z")]
