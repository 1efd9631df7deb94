"""One self-contained HTML report, from a simulation or from a daemon's history."""

from collections.abc import Sequence
from importlib.resources import files

from mpc.config.site import Site
from mpc.control.records import CycleRecord
from mpc.studies.outcome import Comparison
from mpc.studies.report.charts import operation_chart
from mpc.studies.report.control import control_section, given_up_section, local_time, share_in_control
from mpc.studies.report.costs import costs_section, saving_tiles, tile
from mpc.studies.report.markup import Html, flag, note, number, tag
from mpc.studies.report.network import network_section
from mpc.studies.report.predictions import predictions_section
from mpc.studies.report.wells import drift_section, pumps_section
from mpc.studies.report.works import works_section
from mpc.units import WEEK

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MOSTLY_IN_CONTROL = 0.9


def _source(simulated: bool, compared: bool, in_control: float) -> list[Html]:
    if simulated:
        return [note("The controller and the baselines ran against a simulated plant. Nothing was measured.")]
    words = "From the daemon's history. Energy is metered where there are power tags, and else modelled. "
    if not compared:
        return [note(f"{words}This report has no baselines.")]
    notes = [note(f"{words}The baselines are simulated on the recorded demand and prices.")]
    if in_control < _MOSTLY_IN_CONTROL:
        warning = (
            f"The controller was in control for {100 * in_control:.0f} % of this period. The comparison "
            "is of the field as it was run, and does not show what the controller saves."
        )
        notes.append(tag("p", flag(warning)))
    return notes


def render_report(
    site: Site, records: Sequence[CycleRecord], comparison: Comparison | None, *, simulated: bool
) -> str:
    """The report as HTML. `records` are oldest first, and there must be at least one."""
    in_control = share_in_control(records)
    period = f"{local_time(site, records[0].start)} to {local_time(site, records[-1].end)}, {site.zone.key}"
    tiles, compared = [], []
    if comparison:
        ours = comparison.policies["mpc"]
        titles = {name: outcome.title for name, outcome in comparison.policies.items()}
        if not simulated:
            titles = {name: f"{title} (simulated)" for name, title in titles.items()} | {"mpc": "This field"}
        short = f"{number(ours.shortfall_m3, 0, 'm³')} short of demand"
        tiles = [
            *saving_tiles(site, comparison),
            tile("Delivered", number(ours.delivered_m3, 0, "m³"), short),
        ]
        week = ours.trace.end[-1] - ours.trace.start[0] > WEEK + 1
        heading = tag("h2", "The last week" if week else "How the field ran")
        compared = [
            costs_section(site, comparison, titles),
            tag("section", heading, operation_chart(site, ours.trace, records)),
        ]
    tiles.append(tile("Time in control", number(100 * in_control, 1, "%"), f"{number(len(records))} cycles"))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("title", f"{site.name}: pumping report"),
        tag("style", Html((files(__name__) / "report.css").read_text(encoding="utf-8"))),
    )
    body = tag(
        "body",
        tag(
            "header",
            note("Simulated pumping report" if simulated else "Pumping report"),
            tag("h1", site.name),
            tag("p", period),
        ),
        tag("div", tiles, class_="tiles"),
        _source(simulated, comparison is not None, in_control),
        compared,
        control_section(records),
        given_up_section(site, records),
        works_section(site, records),
        network_section(site, records),
        predictions_section(site, records),
        pumps_section(site, records, comparison),
        drift_section(site, records),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}"
