import numpy as np
import pytest
from pytest import approx
from scipy.special import exp1

from mpc.config.load import load_site
from tests.config.files import HOUR, refusal, saved
from tests.fit.records import field_document, site_of
from tests.support import ROOT

HOURS = (1, 10, 100)
DISTANCES = {
    ("A", "A"): 0.2,
    ("A", "B"): 100,
    ("A", "M"): 30,
    ("B", "A"): 100,
    ("B", "B"): 0.2,
    ("B", "M"): 70,
}
HEADINGS = "time_h,well,point,flow_m3_h,drawdown_m"


def theis(distance, hours):
    return exp1(distance**2 * 1e-4 / (4 * 0.01 * hours * HOUR)) / (4 * np.pi * 0.01)


def rows(factor=1.0):
    """At 36 m³/h."""
    return [f"{t},{w},{p},36,{factor * 0.01 * theis(r, t)}" for (w, p), r in DISTANCES.items() for t in HOURS]


def table_site(folder, lines, **keys):
    document = field_document({"A": (0, 0), "B": (100, 0)}, {"M": (30, 0)})
    document["aquifer"] = {"model": "table", "file": str(saved(folder, "\n".join(lines))), **keys}
    return site_of(document)


def by_point():
    lines = ["time_min,well,a.drawdown_m,b.drawdown_m,m.drawdown_m"]
    for well in "AB":
        lines += [f"0,{well},0,0,0"]
        lines += [
            f"{t * 60},{well}," + ",".join(str(0.01 * theis(DISTANCES[well, p], t)) for p in "ABM")
            for t in HOURS
        ]
    return lines


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        ([HEADINGS, *reversed(rows())], {}),
        (["time_h,well,point,flow (l/s),drawdown (ft)", *rows(3.6 / 0.3048)], {}),
        (["time_h,well,point,flow_m3_h,head_change_m", *rows(-1)], {}),
        (["time_h,well,point,run,drawdown_s_m2", *rows(100)], {}),
        (by_point(), {"flow_m3_h": 36}),
    ],
    ids=range(5),
)
def test_every_layout_gives_the_response_per_unit_flow(tmp_path, lines, keys):
    site = table_site(tmp_path, lines, **keys)
    expected = [[[theis(DISTANCES[well, point], t) for well in "AB"] for point in "ABM"] for t in HOURS]
    assert site.aquifer.times.tolist() == [t * HOUR for t in HOURS]
    assert site.aquifer.drawdown == approx(np.array(expected))
    assert site.notes == ()


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([HEADINGS, *rows(-1)], "the sign is wrong"),
        ([HEADINGS, *rows(1 / 86400)], "Check the units"),
        ([HEADINGS, *rows()[:-1]], "at M from pumping B is missing at 100h"),
        ([HEADINGS, *rows()[:9]], "at A from pumping B is missing"),
        ([HEADINGS, *(row.replace(",M,", ",N,") for row in rows())], "no well or monitor 'N'"),
        ([HEADINGS, *rows()[:-1], "100,B,M,36,0.1"], "shrinks at 100h"),
        ([HEADINGS, *rows(), "1,A,A,36,9"], "another value"),
        ([HEADINGS, *rows(), "0,A,A,36,9"], "at time zero"),
        ([HEADINGS.replace("time_h", "time"), *rows()], "time_d"),
        ([HEADINGS.replace("drawdown_m", "head_m"), *rows()], "no column holds drawdown"),
        (by_point(), "set flow_m3_h"),
    ],
    ids=range(11),
)
def test_wrong_sign_unit_or_missing_response_is_refused(tmp_path, lines, cause):
    assert cause in refusal(table_site, tmp_path, lines)


def test_wells_that_lower_each_other_unequally_are_noted(tmp_path):
    assert "unequally" in table_site(tmp_path, [HEADINGS, *rows()[:9], *rows(2)[9:]]).notes[0]


def test_table_that_ends_before_the_horizon_is_noted(tmp_path):
    lines = [HEADINGS.replace("time_h", "time_min"), *rows()]
    assert "runs from 1min to 100min, and is extrapolated" in table_site(tmp_path, lines).notes[0]


def test_example_table_is_what_its_grid_gives():
    from plant_sim.aquifer import step_responses

    folder = ROOT / "mpc" / "examples" / "table"
    site = load_site(folder / "site.toml")
    expected = step_responses(load_site(folder / "grid.toml"), site.aquifer.times)
    assert site.aquifer.drawdown == approx(expected, rel=1e-3, abs=0.01)
    assert site.notes == ()
