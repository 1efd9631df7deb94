from dataclasses import replace

import numpy as np
import pytest

from mpc.config.load import parse_site
from mpc.web.layout import node_places
from tests.support import CASES
from tests.web.networks import looped_document, town_document


def site_of(document):
    return parse_site(document, CASES / "site.toml")


def test_a_town_without_coordinates_is_drawn_near_its_true_shape():
    side = 20
    places = node_places(site_of(town_document(side)))
    errors = [np.subtract(places[f"N{i}-{j}"], (100 * i, 100 * j)) for i in range(side) for j in range(side)]
    # Half of the town lies outside the triangle of its wells.
    assert np.linalg.norm(errors, axis=1).max() < 0.2 * 100 * side


def test_coordinates_that_are_given_are_kept():
    places = node_places(site_of(looped_document(junctions={"J1": {"x_m": -70.0, "y_m": 30.0}})))
    assert (places["J1"], places["B"]) == ((-70, 30), (600, 0))


@pytest.mark.parametrize(("end", "junction", "well"), [("West", "J1", "A"), ("Works", "J3", "C")])
def test_the_pipe_to_a_tank_or_outlet_is_not_drawn_through_a_well(end, junction, well):
    places = node_places(site_of(looped_document()))
    pipes = (complex(*np.subtract(places[name], places[junction])) for name in (end, well))
    assert abs(np.angle(next(pipes) / next(pipes), deg=True)) > 45


def test_one_pipe_wells_on_one_spot_and_separate_networks_all_get_places():
    whole = site_of(looped_document())
    alone = replace(whole.pipes[0], end="Works", length=0.0)
    apart = replace(whole.pipes[0], start="East", end="West")
    stacked = tuple(replace(well, x=5.0, y=5.0) for well in whole.wells)
    for changes in ({"pipes": (alone,)}, {"pipes": (alone, apart)}, {"wells": stacked}):
        places = node_places(replace(whole, **changes))
        assert np.isfinite(list(places.values())).all()
        assert places["Works"] != places["A"]
