"""A history's headings: the units that the file states, `--map`, and columns that compete."""

import pytest
from pytest import approx

from mpc.commission.fit.procedure import fit_site
from mpc.config.errors import InputError
from tests.config.files import saved
from tests.fit.records import read, site_of, small_document

SITE = site_of(small_document())


def history_of(folder, text, *mapping):
    return read(SITE, saved(folder, text), mapping)


def mistakes(folder, text, *mapping):
    with pytest.raises(InputError) as error:
        fit_site(SITE, history_of(folder, text, *mapping))
    return [str(mistake) for mistake in error.value.mistakes]


@pytest.mark.parametrize(
    ("text", "mapping"),
    [
        ("Tag,time_s,Value,Unit\nA Flow,0,10,l/s\nM Head,0,50,ft\nA Speed,0,40,Hz\n", []),
        ("Unit,l/s,ft,Hz\ntime_s,A Flow,M Head,A Speed\n0,10,50,40\n60,10,50,40\n", []),
        ("time_s,A Flow,Unit,M Head,Unit,A Speed,Unit\n0,10,l/s,50,ft,40,Hz\n", []),
        (
            "time_s,FT101 (l/s),LT101 [ft],SC1 (Hz)\n0,10,50,40\n",
            ["FT101=A.flow", "lt101=M.head", "SC1=A.speed"],
        ),
        (
            "Tag,time_s,Value\nFT1 (l/s),0,10\nLT1 (ft),0,50\nSC1,0,40\n",
            ["FT1=A.flow_l_s", "LT1=M.head", "SC1=A.speed_hz"],
        ),
    ],
    ids=range(5),
)
def test_unit_is_taken_from_wherever_the_file_states_it(tmp_path, text, mapping):
    history = history_of(tmp_path, text, *mapping)
    assert (history.flow[0, 0], history.head[0, 3], history.speed[0, 0]) == approx((0.01, 15.24, 0.8))
    assert history.warnings == ()
    assert any("read in ft, as the file says" in note for note in history.notes)


def test_rain_takes_its_unit_from_the_file(tmp_path):
    text = "Tag,time_s,Value,Unit\nA Flow,0,10,l/s\nRain,0,2,mm\n"
    assert [(s.measure, s.values[0]) for s in history_of(tmp_path, text).stresses] == [("rain", 2)]


@pytest.mark.parametrize("title", ["", "Rated flow 80 m3/h\n", "Capacity (m3/h): 80\n"])
def test_one_refusal_names_every_unclear_heading_and_guesses_no_unit(tmp_path, title):
    a, b, depth = mistakes(tmp_path, f"{title}time_s,A Flow,B Flow,M Depth (ft)\n0,1,2,3\n60,1,2,3\n")
    assert '"A Flow=A.flow_UNIT"' in a
    assert '"B Flow=B.flow_UNIT"' in b
    assert '"M Depth (ft)=M.depth_ft@LEVEL"' in depth


def test_tag_whose_unit_changes_is_refused(tmp_path):
    (said,) = mistakes(tmp_path, "Tag,time_s,Value,Unit\nA Flow,0,10,l/s\nA Flow,60,36,m3/h\n")
    assert "several units" in said


def test_map_overrules_a_headings_unit_only_by_the_whole_heading(tmp_path):
    text = "time_s,FT101 (l/s)\n0,36\n"
    assert "is in l/s" in mistakes(tmp_path, text, "FT101=A.flow_m3_h")[0]
    assert history_of(tmp_path, text, "FT101 (l/s)=A.flow_m3_h").flow[0, 0] == approx(0.01)


def test_map_prefers_the_whole_heading_and_repeats_a_missing_one_as_typed(tmp_path):
    text = "time_s,FT101,FT101 (m3)\n0,36,5000\n"
    assert history_of(tmp_path, text, "FT101=A.flow_m3_h").flow[0, 0] == approx(0.01)
    assert "no heading 'FT109'" in mistakes(tmp_path, text, "FT109=A.flow_m3_h")[0]


@pytest.mark.parametrize("mean", ["Avg (l/min)", "(l/min)", "l_min", "15 min mean (l/min)"])
def test_mean_goes_before_minimum_maximum_and_set_point(tmp_path, mean):
    text = f"time_s,A Flow Min (l/min),A Flow {mean},A Flow Max (l/min),A Flow SP (l/min)\n0,0,600,900,700\n"
    history = history_of(tmp_path, text)
    assert (history.flow[0, 0], history.warnings) == (approx(0.01), ())
    assert "not used: A Flow Min (l/min), A Flow Max" in history.notes[0]


def test_extremes_do_not_pass_for_readings(tmp_path):
    assert (
        "None is the measured" in mistakes(tmp_path, "time_s,A Flow Min (l/s),A Flow Max (l/s)\n0,1,2\n")[0]
    )
    assert "A Flow Max" in history_of(tmp_path, "time_s,A Flow Max (l/s)\n0,1\n").warnings[0]


@pytest.mark.parametrize(
    ("headings", "unused"),
    [("A Flow (l/s),A Level (m)", "A Level (m)"), ("A Q (l/s),A Head (m)", "A Q (l/s)")],
)
def test_refusal_for_want_of_heads_or_flows_names_the_unused_columns(tmp_path, headings, unused):
    (said,) = mistakes(tmp_path, f"time_s,{headings}\n0,10,5\n60,10,6\n")
    assert f"not used: {unused}" in said


@pytest.mark.parametrize(("form", "head"), [("head", 5), ("depth@24", 19), ("head@-10", -5)])
def test_each_proposed_meaning_of_a_level_gives_its_head(tmp_path, form, head):
    assert history_of(tmp_path, "time_s,A Level (cm)\n0,500\n", f"A Level=A.{form}").head[0, 0] == approx(
        head
    )
