"""The choice of fixed-speed pumps on small networks, against an enumeration with hydraulics of its own."""

from pathlib import Path

import pytest

from benchmarks.search.enumeration import Enumeration
from benchmarks.search.networks import network
from mpc.config.load import parse_site
from mpc.planning.one_off import plan_once


@pytest.mark.parametrize(("seed", "pumps", "steps", "starts"), [(0, 3, 8, 1), (1, 2, 12, 2)])
def test_the_search_is_within_half_a_per_cent_of_the_optimum(seed, pumps, steps, starts):
    document = network(seed, pumps, steps, starts) | {
        "planner": {"search_time": "200s", "time_limit": "400s"}
    }
    plan = plan_once(parse_site(document, Path("network.toml")))
    assert not plan.given_up
    assert plan.cost == pytest.approx(Enumeration(document).optimum(1.01 * plan.cost), rel=0.005)
