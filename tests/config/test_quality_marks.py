import numpy as np
import pytest
from pytest import approx

from tests.config.files import HOUR, demand_site, posix, refusal, said, saved
from tests.fit.records import read, site_of, small_document

START = posix("2025-03-13T00:00+01:00")


def marked(folder, heading, good, bad, value=0):
    rows = [f"2025-03-13 0{h}:00,{f'{value},{bad}' if h == 1 else f'30,{good}'}" for h in range(5)]
    return saved(folder, "\n".join([f"Time,Flow (m3/h),{heading}", *rows]))


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Quality", "Good (192)", "Uncertain_LastUsableValue"),
        ("Quality", "", "Bad"),
        ("OPCQuality", 192, 24),
        ("Quality", "0xC0", "0x40"),
        ("StatusCode", 0, 0x80000000),
        ("Validity", 1, 0),
        ("Good", "True", "False"),
        ("Status", "OK", "Comm Fail"),
        ("Status", "OK", "Error"),
        ("Flow status", "Valid", "Invalid"),
        ("Q", "Good", "Bad"),
        ("FT1_Q", 192, 0),
        ("FT1.Status", 192, 24),
        ("Error", 0, 1),
        ("Error", 0.0, 1.0),
        ("Quality", 192.0, 0.0),
        ("ErrorCode", "", "E17"),
        ("Flow error", "False", "True"),
        ("Sensor fault", 0, 1),
        ("Comment", "", "sensor fault"),
    ],
)
def test_row_that_is_marked_bad_is_a_gap(tmp_path, heading, good, bad):
    site = demand_site(marked(tmp_path, heading, good, bad))
    assert site.demand.means(START, HOUR, 4) * HOUR == approx([30] * 4)
    assert "1 of 5 rows count as not measured" in said(site)
    assert site.doubts == ()


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("Pump status", "Running", "Fault"), ("DSTFlag", "N", "Y"), ("Pump error", 0, 1), ("Error", 0.2, 0.4)],
)
def test_state_of_something_else_is_no_quality(tmp_path, heading, good, bad):
    site = demand_site(marked(tmp_path, heading, good, bad))
    assert (site.demand.at(START + HOUR), said(site)) == (0, "")


def test_unknown_marks_are_warned_of_until_the_key_names_the_good_ones(tmp_path):
    path = marked(tmp_path, "Quality", 0, 1)
    assert "good_quality" in str(demand_site(path).doubts[0])
    assert demand_site(path, good_quality=[0]).demand.at(START + HOUR) * HOUR == approx(30)
    assert "'0', '1'" in refusal(demand_site, path, good_quality=["Good"])


@pytest.mark.parametrize(("heading", "good", "other"), [("Flow_Q", 0, 1), ("Comment", "", "bad weather")])
def test_marks_that_may_mean_anything_are_warned_of(tmp_path, heading, good, other):
    path = marked(tmp_path, heading, good, other)
    assert demand_site(path).demand.at(START + HOUR) == 0
    assert "good_quality" in str(demand_site(path).doubts[0])
    assert demand_site(path, good_quality=[good]).demand.at(START + HOUR) * HOUR == approx(30)


def test_flow_called_q_is_no_quality(tmp_path):
    path = saved(tmp_path, "Time,W1_Q\n2025-03-13 00:00,192\n2025-03-13 01:00,0\n")
    assert demand_site(path, unit="m3/h").demand.values * HOUR == approx([192, 0])


def test_errors_and_comments_add_to_the_column_of_quality(tmp_path):
    rows = ["1,30,0,", "0,0,0,", "1,0,1,", "1,0,0,sensor fault", "1,30,0,"]
    text = "".join(f"2025-03-13 0{hour}:00,{row}\n" for hour, row in enumerate(rows))
    site = demand_site(saved(tmp_path, f"Time,Quality,Flow (m3/h),Error,Comment\n{text}"), good_quality=[1])
    assert site.demand.values * HOUR == approx([30, 30])


def test_text_in_a_bad_row_is_no_mistake(tmp_path):
    assert len(demand_site(marked(tmp_path, "Quality", "Good", "Bad", "???x")).demand.values) == 4


@pytest.mark.parametrize(
    "text",
    [
        "time_s,A.flow_l_s,Quality,A.head_m,Quality\n0,10,Good,9,Good\n60,0,Bad,8,Good\n120,10,Good,0,Bad\n",
        "time_s,A.flow_l_s,A.head_m,A.head_m quality,A.flow_l_s quality\n"
        "0,10,9,192,192\n60,0,8,192,0\n120,10,0,0,192\n",
        "Tag;time_s;Value;Validity\nA.flow_l_s;0;10;1\nA.head_m;0;9;1\nA.flow_l_s;60;0;0\nA.head_m;60;8;1\n"
        "$RT_OFF$;60;0;2\nA.flow_l_s;120;10;1\nA.head_m;120;0;0\n",
    ],
    ids=range(3),
)
def test_each_signal_of_a_history_follows_its_own_marks(tmp_path, text):
    history = read(site_of(small_document()), saved(tmp_path, text))
    assert history.flow[:, 0] == approx([0.01, np.nan, 0.01], nan_ok=True)
    assert history.head[:, 0] == approx([9, 8, np.nan], nan_ok=True)
    assert "not measured" in history.notes[0]
