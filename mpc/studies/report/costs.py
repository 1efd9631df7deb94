"""Cost and energy beside the baselines."""

import math
from collections.abc import Callable

from mpc.config.site import Site
from mpc.studies.outcome import Comparison, Outcome
from mpc.studies.report.charts import saving_chart
from mpc.studies.report.markup import Html, note, number, table, tag


def cost_unit(site: Site) -> str:
    """The unit of costs. Without a tariff every kWh costs 1."""
    return site.tariff.currency if site.tariff else "kWh"


def tile(title: str, value: str, detail: str) -> Html:
    return tag("div", tag("h3", title), tag("p", value, class_="value"), note(detail), class_="tile")


def saving_tiles(site: Site, comparison: Comparison) -> list[Html]:
    tiles = []
    for name, baseline in comparison.policies.items():
        if name == "mpc":
            continue
        saved, share = baseline.cost - comparison.policies["mpc"].cost, comparison.saving(name)
        verdict = "less" if saved >= 0 else "more"
        amount = f"{number(abs(saved), 0, cost_unit(site))} {verdict}"
        value = "–" if share is None else f"{number(100 * abs(share), 1, '%')} {verdict}"
        tiles.append(
            tile(f"{'Cost' if site.tariff else 'Energy'} against {baseline.title.lower()}", value, amount)
        )
    return tiles


def costs_section(site: Site, comparison: Comparison, titles: dict[str, str]) -> Html:
    unit = cost_unit(site)
    water = comparison.policies["mpc"].useful_m3 or math.nan  # every policy's energy is adjusted to it
    rows: dict[str, Callable[[Outcome], str]] = {
        "Cost" if site.tariff else "Energy": lambda outcome: number(outcome.cost, 0, unit),
        "of which for starts": lambda outcome: number(outcome.start_cost, 0, unit),
        "of which for the peak": lambda outcome: number(outcome.peak_cost, 0, unit),
        "of which to reach equal water": lambda outcome: number(outcome.cost_adjustment, 0, unit),
        "Energy": lambda outcome: number(outcome.energy_kwh, 0, "kWh"),
        "Energy per m³": lambda outcome: number(outcome.energy_kwh / water, 4, "kWh"),
        "Delivered": lambda outcome: number(outcome.delivered_m3, 0, "m³"),
        "Short of demand": lambda outcome: number(outcome.shortfall_m3, 0, "m³"),
        "Furthest beyond a head limit": lambda outcome: number(outcome.worst_head_violation_m, 2, "m"),
        "Pump starts": lambda outcome: number(outcome.starts),
        "Mean change of flow in a step": lambda outcome: number(outcome.mean_flow_change_m3_h, 1, "m³/h"),
        "Runs or rests too short": lambda outcome: number(outcome.short_cycles),
    }
    if site.tanks:
        rows[f"In the {'tank' if len(site.tanks) == 1 else 'tanks'} at the end"] = lambda outcome: number(
            outcome.final_storage_m3, 0, "m³"
        )
    outcomes = comparison.policies
    if not any(outcome.start_cost for outcome in outcomes.values()):
        del rows["of which for starts"]
    if not any(outcome.peak_cost for outcome in outcomes.values()):
        del rows["of which for the peak"]
    broken = [(titles[name], entry.text) for name, one in outcomes.items() for entry in one.limits_broken]
    return tag(
        "section",
        tag("h2", "Cost and energy" if site.tariff else "Energy"),
        table(
            ["", *(titles[name] for name in outcomes)],
            ([heading, *map(cell, outcomes.values())] for heading, cell in rows.items()),
        ),
        saving_chart(site, comparison, unit or "cost"),
        tag(
            "ul",
            (
                tag("li", tag("b", f"{titles[name]}. "), outcome.description)
                for name, outcome in outcomes.items()
            ),
            (tag("li", tag("b", f"Limit broken, {title.lower()}. "), text) for title, text in broken),
            (tag("li", text) for text in comparison.notes),
            class_="note",
        ),
    )
