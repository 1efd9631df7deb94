"""`wellmpc status`."""

from datetime import datetime
from typing import Any

from mpc.cli.options import AsJson
from mpc.cli.output import console, print_json
from mpc.cli.remote import Daemon, PasswordFile, ServerCertificate, Target, User
from mpc.planning.certificate.wording import gap_in_words

PANEL = "Operate"


def command(
    site: Target,
    user: User = None,
    password_file: PasswordFile = None,
    server_certificate: ServerCertificate = None,
    as_json: AsJson = False,
) -> None:
    """Show a running daemon's mode, alarms, wells and overrides."""
    status = Daemon(site, user, password_file, server_certificate).status()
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
    from rich.table import Table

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
    for line in (*lines, *(status["alarms"] or ["No alarms."])):
        out.print(line, soft_wrap=True)
    table = Table("Well", "State", box=None, pad_edge=False)
    for heading in ("Head\nm", "Flow\nm³/h", "Planned\nm³/h", "Setting\n%"):
        table.add_column(heading, justify="right")
    table.add_column("Override")
    for name, well in status["wells"].items():
        flows = (_number(well[key]) for key in ("flow_m3_h", "planned_flow_m3_h", "planned_setting_percent"))
        table.add_row(
            name, well["state"].replace("_", " "), _number(well["head_m"], ".2f"), *flows, _override(well)
        )
    out.print()
    out.print(table)
