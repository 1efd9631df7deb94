"""Plans for imported models, run in EPANET."""

import runpy

import numpy as np
import pytest

from mpc.commission.epanet.importer import import_epanet
from mpc.planning.document import plan_document
from mpc.planning.one_off import plan_once
from tests.commission.models import changed, epanet_day, imported, town, tree_field
from tests.support import outside

ONE_WELL = """
[JUNCTIONS]
in 0
out 10 60
[RESERVOIRS]
Well 10
[TANKS]
Tower 40 2 0 6 12 0
[PIPES]
intake Well in 10 200 120
main out Tower 400 200 120
[PUMPS]
Large in out HEAD large
Small in out HEAD small
[CURVES]
large 50 40
small 30 40
[OPTIONS]
Units CMH
"""
SYNTHETIC = {
    "looped town": town(),
    "two pumps in the only well": ONE_WELL,
    "two works that are not joined": changed(
        tree_field(), ("m1 J1 J2", "m1 J1 Other"), RESERVOIRS="Other 38"
    ),
}


@pytest.mark.parametrize("case", SYNTHETIC)
def test_epanet_gives_the_planned_flows_and_levels(tmp_path, case):
    result = imported(tmp_path, SYNTHETIC[case], outlet=[])
    site, plan = result.site, plan_once(result.site, result.start)
    ids = [pump.type.name for pump in site.pumps]
    flows, levels = epanet_day(tmp_path, dict(zip(ids, plan.setting.T, strict=True)))
    assert plan.flow.sum(axis=1).mean() * 3600 > 50
    np.testing.assert_allclose(
        np.transpose([flows[pump] for pump in ids]), plan.flow * 3600, rtol=0.01, atol=0.5
    )
    for tank, volume in zip(site.tanks, plan.state.network.volume.T, strict=True):
        np.testing.assert_allclose(levels[tank.name], volume / tank.area, atol=0.03)
        assert levels[tank.name][-1] > tank.initial_volume / tank.area - 0.03


def test_plan_for_net1_passes_the_outside_replay_and_beats_its_own_controls():
    judge = runpy.run_path(str(outside("tools/epanet_replay.py")))
    result = import_epanet(model := outside("data/epanet/Net1.inp"))
    plan = plan_once(result.site, result.start)
    faults, volume, kwh = judge["replay"](model, plan_document(result.site, plan, dated=False), 3600)
    own_volume, own_kwh = judge["own_schedule"](model, 24, 3600)
    assert faults == []
    assert kwh.sum() == pytest.approx(plan.energy_kwh.sum(), rel=0.005)
    assert volume > own_volume
    assert kwh.sum() < 0.9 * own_kwh.sum()
