"""`wellmpc status`."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from mpc.cli.options import AsJson
from mpc.cli.output import console, print_json
from mpc.cli.remote import PasswordFile, RemoteDaemon, ServerCertificate, Target, User
from mpc.planning.certificate.wording import gap_in_words

if TYPE_CHECKING:
    from rich.table import Table

PANEL = "Operate"
# The section of the status, its heading, and the heading of each field that is shown.
_NETWORK_TABLES = (
    ("tanks", "Tank", {"level_m": "Level\nm", "volume_m3": "Volume\nm³", "planned_volume_m3": "Planned\nm³"}),
    (
        "outlets",
        "Outlet",
        {"head_m": "Head\nm", "flow_m3_h": "Flow\nm³/h", "planned_flow_m3_h": "Planned\nm³/h"},
    ),
    ("junctions", "Junction", {"pressure_m": "Pressure\nm", "planned_pressure_m": "Planned\nm"}),
)


def command(
    site: Target,
    user: User = None,
    password_file: PasswordFile = None,
    server_certificate: ServerCertificate = None,
    as_json: AsJson = False,
) -> None:
    """Show a running daemon's mode, alarms, wells, tanks and overrides."""
    status = RemoteDaemon(site, user, password_file, server_certificate).status()
    if as_json:
        print_json(status)
    else:
        _print(status)


def _number(value: float | None, form: str = ".1f") -> str:
    return "–" if value is None else format(value, form)


def _by(user: str, until: str | None) -> str:
    expiry = f" until {datetime.fromisoformat(until).astimezone():%Y-%m-%d %H:%M %Z}" if until else ""
    return f"by {user}{expiry}"


def _override(well: dict[str, Any]) -> str:
    if not well["overridden_by"]:
        return ""
    value = _number(well["override_value"], "g")
    what = {"setting": f"{value} %", "flow": f"{value} m³/h"}.get(well["override_kind"], "off")
    return f"{what} {_by(well['overridden_by'], well['override_until'])}"


def _print(status: dict[str, Any]) -> None:
    out = console()
    if status["mode"] is None:
        out.print("The daemon is starting.")
        return
    requested = (
        "" if status["mode"] == status["requested_mode"] else f" ({status['requested_mode']} requested)"
    )
    demand = f"Demand: {_number(status['demand_m3_h'])} m³/h"
    if status["demand_overridden_by"]:
        demand += f", overridden {_by(status['demand_overridden_by'], status['demand_override_until'])}"
    certificate = gap_in_words(status["epsilon"])
    plan = (
        "no plan yet" if status["solve_s"] is None else f"solved in {status['solve_s']:.2f} s, {certificate}"
    )
    lines = [
        f"Mode: {status['mode']}{requested}. {status['reason'] or ''}",
        demand,
        f"Cycle {status['cycle']}: {plan}",
    ]
    if status["requested_mode"] == "advisory" and status["readiness"]:
        lines.append(status["readiness"])
    for line in (*lines, *(status["alarms"] or ["No alarms."])):
        out.print(line, soft_wrap=True)
    for table in (_wells_table(status["wells"]), *_network_tables(status)):
        out.print()
        out.print(table)


def _table(texts: Sequence[str], numbers: Iterable[str], last: str) -> "Table":
    from rich.table import Table

    table = Table(*texts, box=None, pad_edge=False)
    for heading in numbers:
        table.add_column(heading, justify="right")
    table.add_column(last)
    return table


def _wells_table(wells: dict[str, Any]) -> "Table":
    table = _table(("Well", "State"), ("Head\nm", "Flow\nm³/h", "Planned\nm³/h", "Setting\n%"), "Override")
    for well_name, well in wells.items():
        for name, row in (
            (well_name, well),
            *((f"{well_name}/{k}", pump) for k, pump in well["pumps"].items()),
        ):
            flows = (
                _number(row[key]) for key in ("flow_m3_h", "planned_flow_m3_h", "planned_setting_percent")
            )
            head = _number(row["head_m"], ".2f") if row is well else ""
            table.add_row(name, row["state"].replace("_", " "), head, *flows, _override(row))
    return table


def _network_tables(status: dict[str, Any]) -> Iterator["Table"]:
    for section, title, headings in _NETWORK_TABLES:
        table = _table((title,), headings.values(), "")
        for name, part in status[section].items():
            cells = (_number(part[key], ".2f" if key.endswith("_m") else ".1f") for key in headings)
            table.add_row(name, *cells, "modelled" if part["measured"] is False else "")
        if table.row_count:
            yield table
