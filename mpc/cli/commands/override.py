"""`wellmpc override`."""

from typing import Annotated

import typer

from mpc.cli.options import AsJson
from mpc.cli.remote import PasswordFile, RemoteDaemon, ServerCertificate, Target, User
from mpc.config.errors import InputError

PANEL = "Operate"


def command(
    site: Target,
    well: Annotated[
        str | None, typer.Argument(metavar="WELL", help="The well, or WELL/TYPE for one of its pumps.")
    ] = None,
    off: Annotated[bool, typer.Option("--off", help="Stop it.")] = False,
    setting: Annotated[float | None, typer.Option(metavar="PERCENT", help="Fix its drive setting.")] = None,
    flow: Annotated[float | None, typer.Option(metavar="M3_H", help="Fix its flow.")] = None,
    demand: Annotated[float | None, typer.Option(metavar="M3_H", help="Fix the demand; no well.")] = None,
    lasting: Annotated[
        str | None,
        typer.Option("--for", metavar="DURATION", help="Such as 30min or 6h. Default: until released."),
    ] = None,
    user: User = None,
    password_file: PasswordFile = None,
    server_certificate: ServerCertificate = None,
    as_json: AsJson = False,
) -> None:
    """Fix one well or pump, or the demand. The others are planned around it at once."""
    from mpc.control.orders import Order, OverrideDemand, OverrideWell
    from mpc.units import HOUR

    chosen = off + sum(value is not None for value in (setting, flow, demand))
    if chosen != 1 or bool(well) == (demand is not None):
        remedy = "Give a well with one of --off, --setting and --flow; or --demand alone"
        raise InputError.at("override", "it is not clear what to override", remedy)
    seconds = None if lasting is None else _seconds(lasting)
    order: Order
    if not well:
        order, done = OverrideDemand((demand or 0) / HOUR, seconds), f"The demand is fixed at {demand:g} m³/h"
    elif setting is not None:
        order, done = (
            OverrideWell(well, "setting", setting / 100, seconds),
            f"{well} is fixed at {setting:g} %",
        )
    elif flow is not None:
        order, done = OverrideWell(well, "flow", flow / HOUR, seconds), f"{well} is fixed at {flow:g} m³/h"
    else:
        order, done = OverrideWell(well, "off", 0.0, seconds), f"{well} is held off"
    done += f" for {lasting}." if lasting else " until it is released."
    RemoteDaemon(site, user, password_file, server_certificate).order(order, done, as_json=as_json)


def _seconds(text: str) -> float:
    from mpc.units import parse_duration

    try:
        if seconds := parse_duration(text):
            return seconds
    except ValueError:
        pass
    raise InputError.at("--for", f"'{text}' is not a duration above zero", "Write it as 30min, 6h or 2d")
