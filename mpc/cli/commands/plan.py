"""`wellmpc plan`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import AsJson, SiteFile, Start, open_site, parse_time
from mpc.cli.output import Failure, console, print_json

if TYPE_CHECKING:
    from rich.table import Table

    from mpc.config.site import Site
    from mpc.planning.plan import Plan

PANEL = "Plan and study"
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw the plan, as .png, .svg or .pdf.")]

_CUT_SHORT = "Time ended the choice of pumps. A longer planner.search_time may find a cheaper plan."


def command(site_file: SiteFile, start: Start = None, plot: Plot = None, as_json: AsJson = False) -> None:
    """Make one plan, from an aquifer at rest. Exits with 3 if a limit has to give way."""
    from mpc.commission.placeholders import placeholders_in
    from mpc.config.coverage import gaps, has_files
    from mpc.config.document import read_site_text
    from mpc.planning.document import plan_document
    from mpc.planning.one_off import plan_once
    from mpc.planning.plan import PlanningError

    site = open_site(site_file)
    moment = None if start is None else datetime.fromtimestamp(parse_time(start, site), site.zone)
    if plot is not None:
        from mpc.studies.plots.plan_plot import check_plot_path, plot_plan

        check_plot_path(plot)
    try:
        with _interruptible():
            plan = plan_once(site, moment)
    except PlanningError as error:
        remedy = "`wellmpc check` looks for values in a wrong unit; [planner] time_limit allows more time"
        raise Failure(f"No plan could be made: {error}. {remedy}.") from None
    begin = plan.conditions.start
    for gap in gaps(site, begin, begin + site.control.step * site.control.horizon):
        console(stderr=True).print(f"Note: {gap}", soft_wrap=True)
    if to_fill_in := placeholders_in(read_site_text(site.path)):
        note = f"Note: {len(to_fill_in)} of the site's values are placeholders. `wellmpc check` lists them."
        console(stderr=True).print(note, soft_wrap=True)
    if plot is not None:
        plot_plan(site, plan, plot)
    dated = moment is not None or has_files(site)
    if as_json:
        print_json(plan_document(site, plan, dated=dated))
    else:
        _show(site, plan, dated)
    if plan.given_up:
        raise typer.Exit(3)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C end the process at once. IPOPT would swallow it, and a plan has nothing to clean up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _table(title: str, columns: dict[str, list[str]]) -> "Table":
    from rich import box
    from rich.table import Table

    table = Table(
        title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True
    )
    for index, heading in enumerate(columns):
        table.add_column(heading, justify="right" if index else "left", overflow="fold")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*row)
    return table


def _tables(site: "Site", plan: "Plan", dated: bool, width: int) -> Iterator["Table"]:
    from mpc.planning.words import clock, moment
    from mpc.units import HOUR, Array

    def shown(values: Array, digits: int) -> list[str]:
        return [f"{value:z.{digits}f}" for value in values]

    now, flow = plan.conditions, plan.flow * HOUR
    times = [f"{moment(now, k):%d %b %H:%M}" if dated else clock(now, k) for k in range(len(flow))]
    steps = {"From": times}
    steps |= {"Demand\nm³/h": shown(now.demand * HOUR, 1), "Pumped\nm³/h": shown(flow.sum(axis=1), 1)}
    for tank, volume in zip(site.tanks, plan.volume.T, strict=True):
        steps |= (
            {f"Tank {tank.name}\nm": shown(volume / tank.area, 2)}
            if tank.area
            else {"Tank\nm³": shown(volume, 0)}
        )
    if len(site.outlets) > 1:
        for outlet, inflow in zip(site.outlets, plan.state.network.outlet_flow.T, strict=True):
            if outlet.name not in {tank.name for tank in site.tanks}:
                steps[f"To {outlet.name}\nm³/h"] = shown(inflow * HOUR, 1)
    steps |= {"Pumps\non": shown((flow > 0).sum(axis=1), 0), "Energy\nkWh": shown(plan.energy_kwh, 1)}
    if site.tariff:
        steps["Price\n/kWh"] = shown(now.price, 3)
    if plan.marginal_cost is not None:
        steps["Cost of\n+1 m³/h"] = shown(plan.marginal_cost, 3)
    yield _table("The field", steps)

    across = max((width - 2 - len(times[-1])) // (2 + max(5, *(len(pump.name) for pump in site.pumps))), 1)
    for first in range(0, len(site.pumps), across):
        columns = {
            f" {pump.name}": [f"{value:.1f}" if value else "off" for value in flow[:, i]]
            for i, pump in enumerate(site.pumps[first : first + across], start=first)
        }
        yield _table("Flows, m³/h", {"From": times} | columns)

    heads = plan.head[:, [pump.well for pump in site.pumps]]
    wells = {"Well": [pump.name for pump in site.pumps], "Flow\nm³/h": shown(flow[0], 1)}
    wells |= {"Setting\n%": shown(plan.setting[0] * 100, 1), "Lift\nm": shown(plan.lift[0], 2)}
    wells |= {"Head\nm": shown(heads[0], 2), "Lowest head in\nany step, m": shown(heads.min(axis=0), 2)}
    yield _table("The first step", wells)


def _show(site: "Site", plan: "Plan", dated: bool) -> None:
    from mpc.planning.certificate.wording import status_in_words
    from mpc.planning.explain import summary
    from mpc.planning.reasons import reasons
    from mpc.units import format_duration

    out, certificate = console(), plan.certificate
    out.print(f"{site.name}: {len(plan.flow)} × {format_duration(site.control.step)}\n", style="bold")
    for table in _tables(site, plan, dated, out.width):
        out.print(table)
    volume, energy = plan.flow.sum() * site.control.step, plan.energy_kwh.sum()
    totals = f"{volume:,.0f} m³ for {energy:,.1f} kWh" + (
        f" ({energy / volume:.4f} kWh/m³)" if volume else ""
    )
    if site.tariff:
        totals += f", at a cost of {plan.cost:,.2f} {site.tariff.currency}".rstrip()
    bound = ""
    if certificate.epsilon is not None:
        bound = f"Lower bound {certificate.lower_bound:,.2f}, so ε = {certificate.epsilon * 100:.4f} %. "
    cut_short = [] if plan.search_finished else [_CUT_SHORT]
    for title, lines in (
        ("Why this plan", reasons(plan)),
        ("What binds", [entry.text for entry in plan.binding]),
        ("Given up", summary(plan.conditions, plan.given_up)),
        (f"Status: {status_in_words(plan)}", [f"{totals}.", bound + certificate.note, *cut_short]),
    ):
        if lines:
            out.print(title, style="bold")
            for line in lines:
                out.print(f"  {line}", soft_wrap=True)
