"""`wellmpc simulate`."""

from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import AsJson, SiteFile, Start, open_site, parse_time
from mpc.cli.output import Failure, console, print_json
from mpc.cli.progress import progress
from mpc.config.errors import InputError

if TYPE_CHECKING:
    from mpc.config.site import Site
    from mpc.studies.simulation import Simulation

PANEL = "Plan and study"
LEAST_DAYS, MOST_DAYS, MOST_STEPS = 0.01, 3660, 400_000
BASELINES = ("equal_speed", "level_switching", "price_aware")
# The JSON field, and how the table shows it.
_FIGURES = (
    ("cost", "Cost", ",.2f"),
    ("start_cost", "  for starts", ",.2f"),
    ("peak_cost", "  for the peak", ",.2f"),
    ("cost_adjustment", "  to equal the water", "+,.2f"),
    ("energy_kwh", "Energy, kWh", ",.0f"),
    ("peak_kw", "Peak, kW", ",.1f"),
    ("delivered_m3", "Delivered, m³", ",.0f"),
    ("shortfall_m3", "Shortfall, m³", ",.1f"),
    ("surplus_m3", "Not needed, m³", ",.1f"),
    ("lowest_storage_m3", "Least stored, m³", ",.0f"),
    ("final_storage_m3", "Last stored, m³", ",.0f"),
    ("worst_head_violation_m", "Head violation, m", ".2f"),
    ("mean_flow_change_m3_h", "Flow change, m³/h", ",.1f"),
    ("largest_flow_change_m3_h", "  at the most", ",.1f"),
    ("starts", "Pump starts", ",d"),
    ("short_cycles", "Short runs or rests", ",d"),
)


def command(
    site_file: SiteFile,
    days: Annotated[float, typer.Option(metavar="N", help="How long to simulate.", show_default=False)],
    start: Start = None,
    as_json: AsJson = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a self-contained report.")
    ] = None,
) -> None:
    """Run the closed loop without a wall clock, beside conventional control."""
    from mpc.config.coverage import require_cover
    from mpc.config.files.text import write_file
    from mpc.studies.simulation import default_start, simulate
    from mpc.units import DAY

    site = open_site(site_file)
    most = min(MOST_DAYS, MOST_STEPS * site.control.step / DAY)
    if not LEAST_DAYS <= days <= most:
        raise InputError.at("--days", f"{days:g} is out of range", f"Use {LEAST_DAYS} to {most:g}")
    if report and (report.suffix.lower() not in (".html", ".htm") or report.is_dir()):
        raise InputError.at("--report", f"'{report}' is not an HTML file", "End the name in .html")
    if report and not report.parent.is_dir():
        raise InputError.at("--report", f"there is no folder '{report.parent}'", "Create it first")
    begin = parse_time(start, site) if start else default_start(site)
    require_cover(site, begin, begin + days * DAY)

    with progress("Controller", "Baselines") as advance:
        try:
            result = simulate(site, begin, days * DAY, advance)
        except ArithmeticError as error:
            raise Failure(f"The simulation stopped: {error}.") from None
    if as_json:
        print_json(_document(site, result))
    else:
        _print(site, result)
    if report:
        from mpc.studies.report import render_report

        write_file(report, render_report(site, result.records, result.comparison, simulated=True))
        console(stderr=True).print(f"Wrote {report}", soft_wrap=True)


def _local(site: "Site", time: float) -> datetime:
    return datetime.fromtimestamp(round(time), site.zone)


def _document(site: "Site", result: "Simulation") -> dict[str, object]:
    comparison = result.comparison
    return {
        "start": _local(site, result.start).isoformat(),
        "end": _local(site, result.end).isoformat(),
        "policies": {
            name: {key: getattr(outcome, key) for key, _, _ in _FIGURES}
            | {
                "description": outcome.description,
                "tanks": {name: asdict(tank) for name, tank in outcome.tanks.items()},
                "limits_broken": [asdict(broken) for broken in outcome.limits_broken],
            }
            for name, outcome in comparison.policies.items()
        },
        "savings": {name: comparison.saving(name) for name in BASELINES},
        "failed_cycles": result.failed_cycles,
        "notes": comparison.notes,
        "solve_s": [record.solve_seconds for record in result.records],
    }


def _print(site: "Site", result: "Simulation") -> None:
    from statistics import median

    from rich import box
    from rich.table import Column, Table

    out, comparison = console(), result.comparison
    outcomes = comparison.policies.values()
    since, until = (f"{_local(site, time):%Y-%m-%d %H:%M}" for time in (result.start, result.end))
    out.print(f"{site.name}, simulated from {since} to {until}")
    table = Table(
        Column("", no_wrap=True),
        *(Column(outcome.title, justify="right") for outcome in outcomes),
        box=box.SIMPLE_HEAD,
    )
    for key, heading, style in _FIGURES:
        values = [getattr(outcome, key) for outcome in outcomes]
        if key == "cost":
            heading += (f", {site.tariff.currency}".rstrip(", ")) if site.tariff else ", at 1 per kWh"
        if key in ("start_cost", "peak_cost") and not any(values):
            continue
        if any(value is not None for value in values):
            table.add_row(heading, *("–" if value is None else format(value, style) for value in values))
    for tank in site.tanks if len(site.tanks) > 1 else ():
        ranges = [outcome.tanks[tank.name] for outcome in outcomes]
        table.add_row(f"{tank.name}, m³", *(f"{r.lowest_m3:,.0f} to {r.highest_m3:,.0f}" for r in ranges))
    table.add_row("Limits broken", *(str(len(outcome.limits_broken)) for outcome in outcomes))
    savings = [comparison.saving(name) for name in BASELINES]
    table.add_row(
        "The controller saves", "", *("–" if s is None else f"{s:.1%}" for s in savings), style="bold"
    )
    out.print(table)
    for name in BASELINES:
        out.print(f"{comparison.policies[name].title}: {comparison.policies[name].description}")
    for outcome in outcomes:
        for broken in outcome.limits_broken:
            out.print(f"Limit broken, {outcome.title.lower()}: {broken.text}")
    seconds = [record.solve_seconds for record in result.records]
    out.print(
        f"{len(seconds)} cycles, {result.failed_cycles} failed; "
        f"a cycle took {median(seconds):.2f} s, and {max(seconds):.2f} s at worst."
    )
    for note in comparison.notes:
        out.print(f"Note: {note}")
