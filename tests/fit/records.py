"""Synthetic and published records to fit, made without the code under test."""

import numpy as np
from scipy.special import exp1
from typer.testing import CliRunner

from mpc.cli.main import build_app
from mpc.commission.fit.history_file import parse_mapping, read_history_files
from mpc.commission.fit.procedure import fit_site
from mpc.config.files.tables.times import TimeHints
from mpc.config.load import parse_site
from tests.support import CASES, merged, outside

HOUR, DAY = 3600.0, 86400.0
TRUE = {
    "T": 0.006,
    "S": 3e-4,
    "rest": [11.0, 12.5, 10.2, 11.7],
    "linear": [300, 450, 200],
    "quadratic": [4e3, 0, 9e3],
}
PLACES = {"A": (0, 0), "B": (180, 40), "Ø": (90, 260), "M": (120, 110)}


def field_document(wells, monitors, /, **changes):
    """A site whose aquifer, rest heads and losses are mere placeholders."""
    document = {
        "format": 1,
        "control": {"step": "1h", "horizon": 4},
        "outlet": {"head_m": 40.0},
        "demand": {"flow_m3_h": 50.0},
        "aquifer": {"model": "theis", "transmissivity_m2_s": 0.0002, "storativity": 0.01},
        "pumps": {"P": {"flow_m3_h": [0, 60, 120], "head_m": [90, 75, 40], "efficiency": 0.7}},
        "wells": {
            name: {"x_m": x, "y_m": y, "radius_m": 0.2, "rest_head_m": 0.0, "pump": "P"}
            for name, (x, y) in wells.items()
        },
        "monitors": {name: {"x_m": x, "y_m": y, "rest_head_m": 0.0} for name, (x, y) in monitors.items()},
        "pipes": [
            {"from": name, "to": "outlet", "length_m": 100, "diameter_mm": 200, "hazen_williams_c": 120}
            for name in wells
        ],
    }
    return merged(document, changes)


def small_document(**changes):
    return field_document({name: PLACES[name] for name in "ABØ"}, {"M": PLACES["M"]}, **changes)


def site_of(document):
    return parse_site(document, CASES / "fit.toml")


def theis_heads(times, flows):
    """By direct superposition of every change of flow. A head is read just before its row's flow begins."""
    places = np.array([complex(*place) for place in PLACES.values()])
    distance = np.maximum(np.abs(places[:, None] - places[:3]), 0.2)
    heads = np.tile(TRUE["rest"], (len(times), 1))
    changes = np.diff(flows, axis=0, prepend=0)
    for row, well in np.argwhere(changes):
        u = distance[:, well] ** 2 * TRUE["S"] / (4 * TRUE["T"] * (times[row + 1 :, None] - times[row]))
        heads[row + 1 :] -= changes[row, well] * exp1(u) / (4 * np.pi * TRUE["T"])
    heads[1:, :3] -= TRUE["linear"] * flows[:-1] + TRUE["quadratic"] * flows[:-1] ** 2
    return heads


def scada(rows=400, noise=0.02, seed=0):
    """Uneven times, and three wells that change their flow every ten rows or so."""
    draw = np.random.default_rng(seed)
    times = np.cumsum(draw.integers(600, 5400, rows)).astype(float)
    levels = draw.choice([0, 30, 50, 70, 90], (rows, 3)) / HOUR
    flows = np.take_along_axis(levels, np.cumsum(draw.random((rows, 3)) < 0.1, axis=0), axis=0)
    return times, flows, theis_heads(times, flows) + draw.normal(0, noise, (rows, 4))


def write_csv(path, columns):
    def cell(value):
        return value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.10g}"

    rows = (",".join(map(cell, row)) for row in zip(*columns.values(), strict=True))
    path.write_text("\n".join([",".join(columns), *rows]) + "\n", encoding="utf-8")
    return path


def scada_columns(times, flows, heads):
    columns = {"time_s": times}
    columns |= {f"{name}.flow_m3_h": flow * HOUR for name, flow in zip(PLACES, flows.T, strict=False)}
    return columns | {f"{name}.head_m": head for name, head in zip(PLACES, heads.T, strict=True)}


def read(site, path, mapping=()):
    return read_history_files(site, [path], parse_mapping(mapping), TimeHints(site.zone), None)


def fitted(folder, document, columns, fix=()):
    site = site_of(document)
    history = read(site, write_csv(folder / "history.csv", columns))
    return fit_site(site, history, fix).document(site)


def run_fit(*arguments):
    run = CliRunner().invoke(build_app("fit"), ["fit", *map(str, arguments)], catch_exceptions=False)
    assert run.exit_code == 0, run.output
    return run.stdout


def published_test(files, time_heading, flow_m3_d):
    """A site and columns for a test whose files, by distance, hold time and head change."""
    readings = {
        r: dict(np.loadtxt(outside(f"data/pumping-tests/{name}.txt")).tolist()) for r, name in files.items()
    }
    times = sorted({0.0}.union(*readings.values()))
    columns = {time_heading: times, "W.flow_m3_h": [flow_m3_d / 24] + [np.nan] * (len(times) - 1)}
    columns |= {f"P{r}.head_m": [heads.get(time, np.nan) for time in times] for r, heads in readings.items()}
    return field_document({"W": (0, 0)}, {f"P{r}": (r, 0) for r in files}), columns


def korendijk():
    return published_test({r: f"oude_korendijk_h{r}" for r in (30, 90)}, "time_min", 788)


def dalem():
    document, columns = published_test({r: f"dalem_p{r}" for r in (30, 60, 90, 120)}, "time_d", 761)
    return merged(document, {"aquifer": {"model": "hantush", "leakage_factor_m": 100}}), columns


def plant_history(site, days, step, seed=0):
    """The simulated plant under changing speeds: each time, sensor reading and truth."""
    from plant_sim.plant import Plant

    draw, plant = np.random.default_rng(seed), Plant(site, 1_735_689_600.0)
    rows, speed = [], np.zeros(len(site.wells))
    for row in range(round(days * DAY / step)):
        if row % round(6 * HOUR / step) == 0:
            speed = draw.uniform(0.35, 0.95, len(speed)) * (draw.random(len(speed)) > 0.2)
        plant.drive(speed)
        plant.advance(step)
        rows.append((plant.time, plant.read(), plant.truth))
    return rows
