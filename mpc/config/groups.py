"""Groups of wells, and the quality of each well's water."""

from collections.abc import Mapping

from mpc.config.keys.field import GroupKeys, PermitKeys, WellKeys
from mpc.config.parts import SeriesMaker
from mpc.config.reader import Reader
from mpc.config.series import Constant
from mpc.config.site import Analyser, Concentration, Group, Permit
from mpc.config.tags import PlantTags, analyser_tag
from mpc.units import HOUR


def make_quality(series: SeriesMaker, name: str, keys: WellKeys) -> tuple[Concentration, ...]:
    return tuple(
        Concentration(substance, series.of(f"wells.{name}.quality.{substance}", written, "quality"))
        for substance, written in keys.quality.items()
    )


def make_analysers(reader: Reader, wells: Mapping[str, WellKeys]) -> tuple[tuple[Analyser, ...], PlantTags]:
    """The analysers, and the tag of each."""
    analysers: list[Analyser] = []
    tags = []
    for index, (name, keys) in enumerate(wells.items()):
        for substance, tag in keys.quality_tags.items():
            if substance not in keys.quality:
                reader.refuse(
                    f"wells.{name}.quality_tags.{substance}",
                    "the well has no value of it for plans without the PLC, or for when the analyser fails",
                    f"Add quality = {{ {substance} = ... }}, with the highest value that you expect",
                )
            tags.append(analyser_tag(name, substance, tag, len(analysers), reader.mistakes))
            analysers.append(Analyser(index, substance))
    return tuple(analysers), tuple(tags)


def make_groups(
    series: SeriesMaker, groups: Mapping[str, GroupKeys], wells: Mapping[str, WellKeys]
) -> tuple[Group, ...]:
    """The site file's groups, and then one for each well that has a permit of its own."""
    made = [_group(series, name, keys, wells) for name, keys in groups.items()]
    for index, (name, keys) in enumerate(wells.items()):
        if permit := _permit(keys):
            if name in groups:
                cause = f"the well {name} has a permit, which goes by the same name"
                series.reader.refuse(f"groups.{name}", cause, "Rename the group")
            made.append(Group(name, (index,), permit=permit))
    return tuple(made)


def _group(series: SeriesMaker, name: str, keys: GroupKeys, wells: Mapping[str, WellKeys]) -> Group:
    for substance in keys.max_quality:
        if lacking := [well for well in keys.wells if well in wells and substance not in wells[well].quality]:
            series.reader.refuse(
                f"groups.{name}.max_quality.{substance}",
                f"the blend cannot be known, as there is no value of it for {', '.join(lacking)}",
                f"Add quality = {{ {substance} = ... }} to each of these wells, with 0 if it has none",
            )
    rate = keys.max_change_m3_h_per_h
    return Group(
        name=name,
        wells=tuple(index for index, well in enumerate(wells) if well in keys.wells),
        max_flow=series.limit(f"groups.{name}.max_flow_m3_h", keys.max_flow_m3_h, "flow_limit"),
        min_flow=series.limit(f"groups.{name}.min_flow_m3_h", keys.min_flow_m3_h, "flow_limit"),
        max_change=None if rate is None else rate / HOUR**2,
        max_quality=tuple(Concentration(what, Constant(most)) for what, most in keys.max_quality.items()),
        permit=_permit(keys),
    )


def _permit(keys: PermitKeys) -> Permit | None:
    volume = keys.max_volume_m3
    return None if volume is None else Permit(volume, keys.period, keys.period_start, keys.used_m3)
