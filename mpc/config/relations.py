"""What must hold between a site file's tables: their number, and the names that they share."""

from collections.abc import Mapping

from mpc.config.errors import suggest
from mpc.config.keys import field
from mpc.config.reader import Reader, raw_key
from mpc.config.site import OUTLET, STORAGE

MAX_ENTRIES = {
    "wells": 200,
    "monitors": 200,
    "pumps": 200,
    "groups": 200,
    "head_differences": 400,
    "pipes": 50_000,
    "junctions": 50_000,
    "tanks": 50,
    "outlets": 50,
    "patterns": 500,
}
_TABLES = (
    *MAX_ENTRIES,
    *("control", "outlet", "network", "water", "aquifer", "demand", "tariff", "storage"),
    *("planner", "safety", "history", "simulator", "plant", "operator", "web"),
)


def check_size(reader: Reader) -> None:
    for name, most in MAX_ENTRIES.items():
        entries = reader.document.get(name)
        if isinstance(entries, dict | list) and len(entries) > most:
            reader.refuse(name, f"there are {len(entries)}, and the limit is {most}", "Split the field")
    reader.stop_if_wrong()


def check_names(reader: Reader) -> None:
    """Check the names before the tables are validated, so that a wrong one shows beside other mistakes."""
    for name in reader.document:
        if name not in (*_TABLES, "format", "name"):
            reader.refuse(name, "unknown key", suggest(name, (*_TABLES, "format", "name")))
    wells, monitors = reader.raw_named("wells"), reader.raw_named("monitors")
    if not wells:
        reader.refuse("wells", "the site has no wells", "Add a [wells.NAME] table")
    _check_node_names(reader)
    for name, raw in wells.items():
        types = raw_key(raw, "pump")
        for pump in types if isinstance(types, list) else [types]:
            reader.check_name(f"wells.{name}.pump", pump, "pump", reader.raw_named("pumps"))
        if name in monitors:
            reader.refuse(f"monitors.{name}", "a well has the same name", "Rename one of them")
    _check_limit_names(reader, wells, monitors)


def _check_node_names(reader: Reader) -> None:
    """Refuse two nodes of one name, since the pipes' ends tell nodes apart by name alone."""
    tables = {OUTLET: "outlet"} if "outlet" in reader.document else {}
    for table in ("wells", "tanks", "outlets", "junctions"):
        for name in reader.raw_named(table):
            if name == OUTLET and (table == "wells" or OUTLET in tables):
                reader.refuse(f"{table}.{name}", "this name is kept for the outlet", "Rename it")
            elif (other := tables.setdefault(name, table)) != table:
                reader.refuse(f"{table}.{name}", f"{other}.{name} has the same name", "Rename one of them")
    if "storage" in reader.document and STORAGE in reader.raw_named("tanks"):
        reader.refuse(f"tanks.{STORAGE}", "this name is kept for the tank of [storage]", "Rename it")


def _check_limit_names(reader: Reader, wells: dict[str, object], monitors: dict[str, object]) -> None:
    for n, raw in enumerate(reader.raw_listed("head_differences"), 1):
        for key in ("higher", "lower"):
            reader.check_name(
                f"head_differences[{n}].{key}", raw_key(raw, key), "well or monitor", wells | monitors
            )
        if raw_key(raw, "higher") == raw_key(raw, "lower") is not None:
            reader.refuse(f"head_differences[{n}]", "higher and lower are the same point", "Name two points")
    for name, raw in reader.raw_named("groups").items():
        members = raw_key(raw, "wells")
        for member in members if isinstance(members, list) else ():
            reader.check_name(f"groups.{name}.wells", member, "well", wells)


def check_spacing(
    reader: Reader, wells: Mapping[str, field.WellKeys], monitors: Mapping[str, field.MonitorKeys]
) -> None:
    """Refuse a point inside a well's bore, where Theis and Hantush have no value."""
    earlier: dict[str, field.WellKeys] = {}
    for table, points in (("wells", wells), ("monitors", monitors)):
        for name, point in points.items():
            for other, well in earlier.items():
                if abs(complex(point.x_m - well.x_m, point.y_m - well.y_m)) < well.radius_m:
                    reader.refuse(f"{table}.{name}", f"it lies inside well {other}", "Correct x_m and y_m")
                    break
            if isinstance(point, field.WellKeys):
                earlier[name] = point
