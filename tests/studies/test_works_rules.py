"""Each baseline keeps each limit of the works, which it breaks where it is not told of it."""

from functools import partial

import numpy as np
import pytest

from mpc.studies.baselines import EqualSpeed, LevelSwitching
from mpc.studies.comparison import BaselineCase
from mpc.units import HOUR
from tests.control.rig import MONDAY
from tests.control.test_works import ALL, three_wells

WAYS = {
    "equal_speed": partial(EqualSpeed, steady=False),
    "level_switching": partial(LevelSwitching, span=0.5, band=0.3),
    "price_aware": lambda site: EqualSpeed(site, steady=True).knowing_prices(8.0),
}
FIELD = {
    "demand": {"flow_m3_h": [20.0, 20.0, 20.0, 110.0, 110.0, 110.0]},
    "storage": {"min_m3": 100, "max_m3": 500, "initial_m3": 300},
    "tariff": {"price_per_kwh": [2.0, 2.0, 2.0, 0.5, 0.5, 0.5]},
    "pumps": {"P": {"min_speed": 0.5, "min_flow_m3_h": 15}},
}
LIMITS = {
    "group_min_flow": {"groups": {"works": {"wells": ALL, "min_flow_m3_h": 45}}},
    "flow_change": {"groups": {"works": {"wells": ALL, "max_change_m3_h_per_h": 25}}},
    "blend": {"groups": {"works": {"wells": ALL, "max_quality": {"nitrate": 45}}}},
    "group_volume": {"wells": {"A": {"max_volume_m3": 600, "period": "day", "used_m3": 300}}},
    "max_idle": {"wells": {"B": {"max_idle": "2h"}}},
    "max_starts": {"pumps": {"P": FIELD["pumps"]["P"] | {"max_starts_per_day": 1}}},
}


def broken(site, tuning):
    edges = MONDAY + HOUR * np.arange(13.0)
    return {
        entry.limit for entry in BaselineCase(site, None, edges[:-1], edges[1:]).outcome(tuning).limits_broken
    }


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("limit", LIMITS)
def test_the_limit_holds_and_no_other_gives_way(limit, way):
    site = three_wells(**FIELD | LIMITS[limit])
    assert broken(site, WAYS[way]) == set()


@pytest.mark.parametrize("limit", LIMITS)
def test_it_is_broken_by_a_baseline_that_does_not_know_it(limit):
    site, plain = three_wells(**FIELD | LIMITS[limit]), three_wells(**FIELD)
    assert any(limit in broken(site, lambda _, way=way: way(plain)) for way in WAYS.values())
