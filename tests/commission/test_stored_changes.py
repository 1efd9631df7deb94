"""A historian that stores only changes, and the outages that look like one."""

import numpy as np
import pytest
from pytest import approx

from mpc.commission.fit.procedure import fit_site
from tests.fit.records import HOUR, PLACES, TRUE, read, site_of, small_document, theis_heads, write_csv

SITE = site_of(small_document())
ROWS = 480
TIMES = 1800.0 * np.arange(ROWS)
HELD = "stored only when they change"


def field(seed=0, least=0):
    """Synthetic flows in m³/h, rounded as a historian has them, and heads. Pumps switch every 6 to 18 h."""
    draw = np.random.default_rng(seed)
    on = np.column_stack([np.repeat(np.arange(40) % 2 == 0, draw.integers(12, 36, 40))[:ROWS] for _ in "ABØ"])
    flows = np.where(on, 70.0, least)
    flows = (flows * draw.normal(1, 0.003, flows.shape)).round(4 if least else 1)
    return flows, theis_heads(TIMES, flows / HOUR) + draw.normal(0, 0.01, (ROWS, 4))


def changes_only(flows):
    return np.where(np.diff(flows, axis=0, prepend=-1) != 0, flows, np.nan)


def exported(folder, flows, heads, *, by_tag=True, head_delay=0.0, bad=()):
    """`bad` has the rows in which A's flow is marked so."""
    columns = {f"{name}.flow_m3_h": list(flow) for name, flow in zip(PLACES, flows.T, strict=False)}
    columns |= {f"{name}.head_m": list(head) for name, head in zip(PLACES, heads.T, strict=True)}
    for row in bad:
        columns["A.flow_m3_h"][row] = "Bad Input"
    if not by_tag:
        return read(SITE, write_csv(folder / "history.csv", {"time_s": TIMES} | columns))
    rows = [
        (tag, time + head_delay * ("head" in tag), value)
        for tag, values in columns.items()
        for time, value in zip(TIMES, values, strict=True)
        if isinstance(value, str) or not np.isnan(value)
    ]
    columns = dict(zip(("Tag", "time_s", "Value"), zip(*rows, strict=True), strict=True))
    return read(SITE, write_csv(folder / "history.csv", columns))


def flows_in(history):
    flows = np.full((ROWS, 3), np.nan)
    flows[np.isin(TIMES, history.times)] = history.flow[np.isin(history.times, TIMES)] * HOUR
    return flows


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "layout", [{}, {"by_tag": False}, {"head_delay": 7.0}], ids=["tags", "columns", "apart"]
)
def test_unchanged_flows_are_restored(tmp_path, layout, seed):
    flows, heads = field(seed)
    history = exported(tmp_path, changes_only(flows), heads, **layout)
    assert flows_in(history) == approx(flows)
    assert HELD in history.notes[-1]


def test_aquifer_is_found_from_changes_alone(tmp_path):
    flows, heads = field()
    result = fit_site(SITE, exported(tmp_path, changes_only(flows), heads)).document(SITE)
    assert (result["transmissivity_m2_s"], result["storativity"]) == approx((TRUE["T"], TRUE["S"]), rel=0.03)
    assert not result["warnings"]


@pytest.mark.parametrize("outage", ["all tags", "marked as bad", "the pump starts", "the pump runs"])
@pytest.mark.parametrize("by_tag", [True, False])
def test_outage_among_changes_stays_a_gap(tmp_path, outage, by_tag):
    flows, heads = field()
    stored, (stop, start, _, next_start) = changes_only(flows), switches(flows[:, 0])[4:8]
    gap, bad = slice(stop + 3, start), []
    if outage == "all tags":
        gap = slice(stop + 2, stop + 11)
        stored[gap] = heads[gap] = np.nan
    elif outage == "marked as bad":
        bad = [gap.start]
    elif outage == "the pump starts":
        gap = slice(stop + 1, next_start)
        stored[gap, 0] = np.nan
    else:
        gap = slice(start + 1, switches(flows[:, 0])[8] - 1)
        stored[gap, 0] = heads[:, 0] = np.nan
    read_flows = flows_in(exported(tmp_path, stored, heads, by_tag=by_tag, bad=bad))[:, 0]
    assert np.isnan(read_flows[gap]).all()
    assert np.delete(read_flows, gap) == approx(np.delete(flows[:, 0], gap))


def switches(flow):
    return np.flatnonzero(np.diff(flow > 0)) + 1


@pytest.mark.parametrize("least", [0, 40], ids=["zeros repeat", "no value repeats"])
def test_outages_of_a_meter_in_a_full_log_stay_gaps(tmp_path, least):
    flows, heads = field(least=least)
    for first in (50, 170, 290, 400):
        flows[first : first + 6, 0] = np.nan
    history = exported(tmp_path, flows, heads)
    assert flows_in(history) == approx(flows, nan_ok=True)
    assert HELD not in " ".join(history.notes)


def test_flow_that_is_often_missing_gets_a_warning(tmp_path):
    flows, heads = field()
    flows[100:250, 0] = np.nan
    (warning,) = (w for w in fit_site(SITE, exported(tmp_path, flows, heads)).warnings if "missing" in w)
    assert "flows of A are missing in up to 31%" in warning
