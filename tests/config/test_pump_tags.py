import tomllib

import pytest

from mpc.config.errors import InputError
from mpc.config.load import parse_site
from mpc.control.signals import Measurements
from tests.support import ROOT, merged

SITE = ROOT / "mpc" / "rig" / "start-bit-site.toml"
VARIABLE = {"standard": {"min_speed": 0.5}}


def site_with(**changes):
    return parse_site(merged(tomllib.loads(SITE.read_text(encoding="utf-8")), changes), SITE)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"plant": {"total_flow": None}}, "plant.wells.flow.*plant.total_flow"),
        ({"plant": {"wells": {"run": None}}}, "plant.wells.setting.*min_speed = 1"),
        ({"pumps": VARIABLE}, "plant.wells.setting.*min_speed = 1"),
        ({"wells": {"W2": {"tags": {"running": False}}}}, "plant.wells.running.*no setting tag"),
        ({"wells": {"W2": {"tags": {"setting_feedback": "ns=2;i=1"}}}}, "W2 has setting_feedback too"),
        ({"pumps": VARIABLE, "plant": {"wells": {"setting": "ns=2;s={name}"}}}, "W1 has a variable speed"),
        (
            {"pumps": VARIABLE, "plant": {"wells": {"setting": "ns=2;s={name}", "running": None}}},
            "plant.wells.setting_feedback.*no flow tag",
        ),
        ({"wells": {"W2": {"tags": {"flow": True}}}}, "wells.W2.tags.flow"),
    ],
)
def test_a_pump_that_could_not_be_run_or_watched_is_refused(changes, said):
    with pytest.raises(InputError, match=f"(?s){said}"):
        site_with(**changes)


def test_false_takes_a_tag_of_the_template_from_one_well():
    site = site_with(plant={"wells": {"flow": "ns=2;s={name}"}}, wells={"W2": {"tags": {"flow": False}}})
    assert [tag.owner for tag in site.tags if tag.signal == "flow"] == ["W1", "W3", "W4"]


def test_bits_read_as_full_speed_or_standstill():
    site = site_with()
    bits = {"W1.run": 1, "W2.run": 0, "W3.run": 1, "W4.run": 0}
    bits |= {"W1.running": -1, "W2.running": 255, "W3.running": 0, "W4.running": 0}
    scan = Measurements.from_tags(site, {tag: bits.get(tag.label, 0.5) for tag in site.tags}, 0.0)
    assert (list(scan.setting), list(scan.speed), scan.total_flow) == ([1, 0, 1, 0], [1, 1, 0, 0], 0.5)
