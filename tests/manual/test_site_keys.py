"""The page of site keys against the validators."""

import tomllib

import pytest
from pydantic import TypeAdapter

import mpc.config.load  # noqa: F401  # defines every table of keys
from mpc.config.keys import control, field, files, network, operator, planner, plant, series, simulator, web
from mpc.config.keys.base import Keys
from mpc.units import UNITS
from tests.manual.pages import code_in, rows, sections, text_of

SECTIONS = sections(text_of("reference/site-file.md"))
# The classes that declare each section's keys. A section that joins several tables writes TABLE.KEY.
DECLARED = {
    "Top level": [field.TopKeys],
    "`[control]`": [control.ControlKeys],
    "`[aquifer]`": [field.AquiferKeys, field.TableAquiferKeys],
    "`[pumps.NAME]`": [field.PumpKeys, field.PumpDutyKeys],
    "`[wells.NAME]` and `[monitors.NAME]`": [field.WellKeys, field.MonitorKeys, field.PointKeys],
    "`[[head_differences]]`": [field.HeadDifferenceKeys],
    "`[groups.NAME]`": [field.GroupKeys],
    "Permits": [field.PermitKeys],
    "`[tariff]`": [field.TariffKeys],
    "`[planner]`": [planner.PlannerKeys],
    "`[[pipes]]`": [network.PipeKeys],
    "`[tanks.NAME]`": [network.TankKeys, network.NodeKeys],
    "`[outlets.NAME]`": [network.OutletKeys, network.SingleOutletKeys, network.NodeKeys],
    "`[junctions.NAME]`": [network.JunctionKeys, network.NodeKeys],
    "`[patterns.NAME]`": [series.PatternKeys],
    "`[network]` and `[water]`": [network.NetworkKeys, field.WaterKeys],
    "`[outlet]`, `[demand]` and `[storage]`": [
        *(network.SingleOutletKeys, network.NodeKeys, field.DemandKeys, network.StorageKeys)
    ],
    "`[plant]`": [plant.PlantKeys],
    "Signals": [
        *(plant.PumpTagKeys, plant.MonitorTagKeys, plant.WellTagKeys),
        *(plant.TankTagKeys, plant.OutletTagKeys, plant.JunctionTagKeys),
    ],
    "A tag": [plant.TagKeys],
    "`[safety]`": [control.SafetyKeys],
    "`[operator]`": [operator.OperatorKeys],
    "`[web]` and `[history]`": [web.WebKeys, web.HistoryKeys],
    "`[simulator]`": [simulator.SimulatorKeys, simulator.SimulatedWellKeys],
    "Keys of any table": [files.TableKeys],
    "Series keys": [files.SeriesTableKeys, files.SeriesFileKeys, files.SeriesKeys, files.ReadingsKeys],
    "Pump curve keys": [field.PumpFileKeys],
}


def declared(heading):
    """Each class's own keys, without those that it inherits."""
    return {
        table.model_fields[name].alias or name: table.model_fields[name]
        for table in DECLARED[heading]
        for name in vars(table).get("__annotations__", ())
    }


def documented(heading):
    """Each key with its cell under Default. A row of several keys has one default, or one for each."""
    found = {}
    for keys, default, _ in rows(SECTIONS[heading]):
        names = [key.rpartition(".")[2] for key in code_in(keys)]
        each = default.split(", ") if len(names) > 1 and "`, `" in default else [default] * len(names)
        found |= dict(zip(names, each, strict=True))
    return found


def subclasses(table):
    return {inner for child in table.__subclasses__() for inner in {child, *subclasses(child)}}


def test_every_table_of_keys_has_a_section():
    of_site = {table for table in subclasses(Keys) if table.__module__.startswith("mpc.config.")}
    assert of_site == {table for tables in DECLARED.values() for table in tables}
    assert {heading for heading, text in SECTIONS.items() if rows(text)} == set(DECLARED)


@pytest.mark.parametrize("heading", DECLARED)
def test_a_section_has_the_keys_and_defaults_of_its_validators(heading):
    keys, defaults = declared(heading), documented(heading)
    assert set(defaults) == set(keys)
    for name, key in keys.items():
        written = defaults[name]
        assert (written == "required") == key.is_required(), name
        if key.is_required():
            continue
        default = key.get_default(call_default_factory=True)
        if code_in(written) == [written[1:-1]]:
            value = tomllib.loads(f"value = {written[1:-1]}")["value"]
            assert TypeAdapter(key.rebuild_annotation()).validate_python(value) == default, name
        else:
            assert default == "" or not isinstance(default, int | float | str | list), name


def test_the_units_of_tags_are_listed():
    lines = {line.split()[1].lower(): line for line in SECTIONS["Units"].splitlines() if line[:2] == "| "}
    for quantity, units in UNITS.items():
        assert [unit.lower() for unit in code_in(lines[quantity])] == [unit for unit in units if unit]
