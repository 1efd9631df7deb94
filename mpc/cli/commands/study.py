"""`wellmpc study`."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import AsJson, SiteFile, Start, open_site, parse_time
from mpc.cli.output import Failure, console, print_json
from mpc.cli.progress import progress
from mpc.config.errors import InputError

if TYPE_CHECKING:
    from mpc.config.site import Site
    from mpc.studies.paper import Study

PANEL = "Plan and study"
MOST_VALUES = 50
MOST_DEMAND = 1e6  # m³/h

Row = dict[str, float | str | None]
# The JSON field, and how the table shows it.
_TABLE_2 = (
    ("demand_m3_h", "Demand\nm³/h", "g"),
    ("kwh_per_m3", "\nkWh/m³", ".3f"),
    ("network_overhead", "Network\noverhead", ".2%"),
    ("epsilon", "\nε", ".4%"),
    ("extra_energy", "No network:\nextra energy", ".2%"),
    ("constraints_broken", "No network:\nbroken", ".1%"),
    ("status", "\nStatus", ""),
)
_TABLE_3 = (
    ("demand_m3_h", "Demand m³/h", "g"),
    ("horizon", "Steps", "d"),
    ("variables", "Variables", "d"),
    ("constraints", "Constraints", "d"),
    ("iterations", "Iterations", "d"),
    ("solve_s", "Seconds", ".2f"),
)


def command(
    site_file: SiteFile,
    demands: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="In m³/h, such as 180,360,540. Default: eight, up to near capacity."
        ),
    ] = None,
    horizons: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="In steps, such as 6,15,31. Default: six, up to the site's own."),
    ] = None,
    plots: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Also draw three plots here.")] = None,
    start: Start = None,
    as_json: AsJson = False,
) -> None:
    """Make the paper's two tables for this site: energy by demand, and effort by horizon."""
    from mpc.config.keys.control import MAX_HORIZON

    flows = _numbers(demands, "--demands", "180,360,540", 0.01, MOST_DEMAND)
    steps = _numbers(horizons, "--horizons", "6,15,31", 1, MAX_HORIZON)
    if any(count % 1 for count in steps):
        raise InputError.at("--horizons", "a horizon is a whole number of steps", "Write them as 6,15,31")
    site = open_site(site_file)
    begin = parse_time(start, site) if start else None
    if plots:
        try:
            plots.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError.at(
                plots, f"cannot be a folder: {error.strerror}", "Choose another path"
            ) from None

    result = _run(site, begin, flows, [int(count) for count in steps])
    table_2, table_3 = _tables(result)
    if as_json:
        pumps = {curve.pump.name: {"delta_m": curve.delta} for curve in result.field.curves}
        print_json({"table_2": table_2, "table_3": table_3, "pumps": pumps, "notes": result.notes})
    else:
        _print_table(f"{site.name}: energy by demand, over {site.control.horizon} steps", _TABLE_2, table_2)
        _print_table("Effort by horizon, for a first plan and its bound", _TABLE_3, table_3)
        for note in result.notes:
            console().print(f"Note: {note}")
    if plots:
        from mpc.studies.plots.paper_plots import plot_study

        for path in plot_study(result, plots):
            console(stderr=True).print(f"Wrote {path}", soft_wrap=True)


def _numbers(text: str | None, option: str, example: str, least: float, most: float) -> list[float]:
    if text is None:
        return []
    try:
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError.at(option, f"'{text}' is not a list of numbers", f"Write it as {example}") from None
    if not 1 <= len(numbers) <= MOST_VALUES:
        raise InputError.at(option, f"it has {len(numbers)} values", f"Give 1 to {MOST_VALUES}")
    for number in numbers:
        if not least <= number <= most:
            raise InputError.at(option, f"{number:g} is out of range", f"Use {least:g} to {most:,.0f}")
    return numbers


def _run(site: "Site", start: float | None, flows: Sequence[float], horizons: Sequence[int]) -> "Study":
    from mpc.planning.plan import PlanningError
    from mpc.studies.paper import default_demands, default_horizons, study
    from mpc.units import HOUR

    start = time.time() if start is None else start
    with progress("Planning") as advance:
        try:
            demands = [flow / HOUR for flow in flows] or default_demands(site, start)
            steps = horizons or default_horizons(site)
            return study(site, start, demands, steps, lambda done: advance("Planning", done))
        except PlanningError as error:
            raise Failure(f"The study stopped: {error}.") from None


def _tables(result: "Study") -> tuple[list[Row], list[Row]]:
    from mpc.units import HOUR

    table_2: list[Row] = [
        {
            "demand_m3_h": round(level.demand * HOUR, 6),
            "kwh_per_m3": level.kwh_per_m3,
            "network_overhead": level.network_overhead,
            "epsilon": level.plan.certificate.epsilon,
            "extra_energy": level.extra_energy,
            "constraints_broken": level.broken_share,
            "status": level.plan.status,
        }
        for level in result.levels
    ]
    table_3: list[Row] = [
        {
            "demand_m3_h": round(solve.demand * HOUR, 6),
            "horizon": solve.horizon,
            "variables": solve.variables,
            "constraints": solve.constraints,
            "iterations": solve.plan.iterations,
            "solve_s": solve.seconds,
        }
        for solve in result.solves
    ]
    return table_2, table_3


def _print_table(title: str, columns: Sequence[tuple[str, str, str]], rows: Sequence[Row]) -> None:
    from rich import box
    from rich.table import Column, Table

    table = Table(*(Column(heading, justify="right") for _, heading, _ in columns), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*("–" if row[key] is None else format(row[key], style) for key, _, style in columns))
    console().print(title)
    console().print(table)
