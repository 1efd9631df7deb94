import json

import numpy as np
import pytest
from scipy.special import exp1
from typer.testing import CliRunner

from mpc.cli.main import build_app
from mpc.config.errors import InputError
from tests.support import CASES, case_document, write_site

DAY = 86400


def study(*arguments):
    return CliRunner().invoke(build_app("study"), ["study", *map(str, arguments)])


def two_wells(folder, shutoff_head):
    """Alike and too far apart to interfere, but only the far one has a pipe with any loss."""
    well = {"y_m": 0, "radius_m": 0.2, "rest_head_m": 0, "pump": "P", "linear_loss_s_m2": 400}
    pipe = {"to": "outlet", "hazen_williams_c": 100}
    document = {
        "format": 1,
        "control": {"step": "1d", "horizon": 1},
        "outlet": {"head_m": 20},
        "demand": {"flow_m3_h": 1},
        "aquifer": {"model": "theis", "transmissivity_m2_s": 0.01, "storativity": 0.001},
        "pumps": {
            "P": {"flow_m3_h": [0, 200], "head_m": [shutoff_head, shutoff_head - 10], "efficiency": 0.5}
        },
        "wells": {"near": {**well, "x_m": 0}, "far": {**well, "x_m": 1e5}},
        "pipes": [
            {**pipe, "from": "near", "length_m": 1, "diameter_mm": 1000},
            {**pipe, "from": "far", "length_m": 500, "diameter_mm": 100},
        ],
    }
    return write_site(folder, document)


def test_table_2_agrees_with_a_search_over_the_split_between_two_wells(tmp_path):
    demand = 72 / 3600
    far = np.linspace(0, demand, 20001)
    drawdown = 400 + exp1(0.2**2 * 0.001 / (4 * 0.01 * DAY)) / (4 * np.pi * 0.01)
    in_pipe = far * 10.667 * 500 * far**1.852 / (100**1.852 * 0.1**4.871)
    work = 20 * demand + drawdown * (far**2 + (demand - far) ** 2) + in_pipe
    best, even = work.argmin(), len(far) // 2

    (row,) = json.loads(study(two_wells(tmp_path, 80), "--demands", 72, "--json").stdout)["table_2"]
    assert row["kwh_per_m3"] == pytest.approx(9806.65 * work[best] / demand / 0.5 / 3.6e6, rel=1e-4)
    assert row["network_overhead"] == pytest.approx(in_pipe[best] / work[best], rel=1e-2)
    assert row["extra_energy"] == pytest.approx(work[even] / work[best] - 1, rel=1e-2)
    assert row["constraints_broken"] == 0


def test_an_even_split_breaks_the_far_pump_s_capacity(tmp_path):
    # At 36 m³/h the far well needs 40.1 m, and this pump gives 38.2 m.
    (row,) = json.loads(study(two_wells(tmp_path, 40), "--demands", 72, "--json").stdout)["table_2"]
    assert (row["constraints_broken"], row["status"]) == (0.5, "optimal")


def test_sondersoe_has_the_published_size_and_distances_from_concavity():
    result = json.loads(study(CASES / "sondersoe.toml", "--demands", 288, "--horizons", 31, "--json").stdout)
    (row,) = result["table_3"]
    assert (row["variables"], row["constraints"]) == (341, 434)
    deltas = [result["pumps"][name]["delta_m"] for name in "ABCD"]
    assert deltas == pytest.approx([0.57, 1.14, 0.33, 1.60], abs=0.011)


def test_the_default_demands_can_be_met_and_the_plots_are_drawn(tmp_path):
    site = write_site(tmp_path, case_document("tariff", control={"horizon": 2}))
    result = json.loads(study(site, "--json", "--plots", tmp_path / "new" / "plots").stdout)
    assert [row["status"] for row in result["table_2"]] == ["optimal"] * 8
    assert (np.diff([row["kwh_per_m3"] for row in result["table_2"]]) > 0).all()
    assert [row["horizon"] for row in result["table_3"]] == [1, 2] * 3
    assert "no tariff" in result["notes"][0]
    pictures = sorted((tmp_path / "new" / "plots").iterdir())
    assert [path.name for path in pictures] == ["flows.png", "operating-points.png", "pump-curves.png"]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in pictures)


def test_a_demand_beyond_the_field_is_marked_and_explained(tmp_path):
    printed = study(two_wells(tmp_path, 40), "--demands", 5000).stdout
    assert "relaxed" in printed
    assert "At 5000 m³/h: not every limit" in printed


@pytest.mark.parametrize(
    "option",
    [
        ("--demands", "many"),
        ("--demands", "nan"),
        ("--demands", "-5"),
        ("--demands", ""),
        ("--horizons", "1.5"),
    ],
)
def test_a_wrong_list_is_refused_by_name(option):
    error = study(CASES / "sondersoe.toml", *option).exception
    assert isinstance(error, InputError)
    assert str(error).startswith(option[0])
