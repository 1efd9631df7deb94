"""Synthetic histories: a seeded field on the simulated plant, and what a historian keeps of it."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

from mpc.config.load import parse_site
from mpc.config.site import Site, UniformAquifer
from mpc.units import DAY, HOUR, MINUTE, Array
from plant_sim.aquifer import Aquifer
from plant_sim.plant import Plant

START = 1_740_960_000.0  # a Monday, at midnight in UTC
FITTED_DAYS, UNSEEN_DAYS = 14, 4
RAIN_DAYS_BEFORE = 60
HEAD_NOISE = 0.02  # m
_TICK = MINUTE  # pumps switch on any minute
_LONGEST_STEP = 120  # ticks
_DAYS = FITTED_DAYS + UNSEEN_DAYS
_EARLIER_DAYS = 30  # of pumping before the history, in three seeds of four


@dataclass(frozen=True, eq=False)
class Case:
    """`flow` and `head` are (row, well) and (row, point), as logged; NaN is a blank."""

    seed: int
    document: dict[str, Any]  # the site file as the user has it, with a guess for the aquifer
    truth: UniformAquifer  # its transmissivity is the geometric mean
    heterogeneity: float
    interval: float
    means: bool
    meter_noise: float
    times: Array
    flow: Array
    head: Array
    true_head: Array
    rain: Array | None  # mm on each day, from `RAIN_DAYS_BEFORE` before the start; None if not measured

    @property
    def site(self) -> Site:
        return parse_site(self.document, Path("site.toml"))

    @property
    def fitted(self) -> np.ndarray:
        return np.asarray(self.times < START + FITTED_DAYS * DAY)


def make_case(seed: int, *, uniform: bool) -> Case:
    draw = np.random.default_rng([seed, uniform])
    heterogeneity = 0.0 if uniform else (0.3, 0.6, 1.0)[seed % 3]
    truth = UniformAquifer(
        _between(draw, 0.001, 0.02),
        _between(draw, 1e-4, 3e-3),
        _between(draw, 300, 2000) if seed % 5 else None,
    )
    document = _field(draw, truth)
    plant_site = parse_site(document | {"simulator": _simulator(seed, heterogeneity)}, Path("plant.toml"))
    ticks, means, earlier = (5, 15, 30, 60)[seed % 4], draw.random() < 0.75, draw.random() < 0.75
    flow, head = _logged(plant_site, _flows(plant_site, draw), ticks, means=means, earlier=earlier)
    rain = draw.exponential(6.0, RAIN_DAYS_BEFORE + _DAYS) * (draw.random(RAIN_DAYS_BEFORE + _DAYS) < 0.4)
    rise = _recharge(draw, rain)[ticks // 2 :: ticks, None]
    head += rise * (1 + 0.1 * heterogeneity * draw.normal(size=head.shape[1]))
    meter_noise = float(draw.choice([0.01, 0.02, 0.05]))
    logged = FITTED_DAYS * round(DAY / _TICK) // ticks  # on the unseen days, the flows are known exactly
    flow[:logged] *= 1 + meter_noise * draw.normal(size=flow[:logged].shape)
    true_head, head = head, head + HEAD_NOISE * draw.normal(size=head.shape)
    times = START + ticks * _TICK * (np.arange(len(flow)) + (not means))
    _damage(draw, times[:logged], flow[:logged], head[:logged])
    return Case(
        seed,
        _as_guessed(document),
        truth,
        heterogeneity,
        ticks * _TICK,
        means,
        meter_noise,
        times,
        flow,
        head,
        true_head,
        rain if draw.random() < 0.5 else None,
    )


def _between(draw: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(draw.uniform(np.log(low), np.log(high))))


def _simulator(seed: int, heterogeneity: float) -> dict[str, Any]:
    return {"seed": seed, "heterogeneity": heterogeneity, "ramp": "0s"}


def _field(draw: np.random.Generator, truth: UniformAquifer) -> dict[str, Any]:
    """Three to five wells and up to two monitors, on lots of 200 m."""
    wells, monitors = int(draw.integers(3, 6)), int(draw.integers(0, 3))
    lots = draw.choice(16, wells + monitors, replace=False)
    places = 200.0 * np.column_stack(divmod(lots, 4)) + draw.uniform(-60, 60, (len(lots), 2))
    points = [{"x_m": x, "y_m": y, "rest_head_m": draw.uniform(19, 21)} for x, y in places.tolist()]
    for point in points[:wells]:
        point |= {"radius_m": 0.2, "pump": "P"}
        point |= {"linear_loss_s_m2": draw.uniform(0, 150), "quadratic_loss_s2_m5": draw.uniform(0, 4000)}
    aquifer = {
        "model": "theis",
        "transmissivity_m2_s": truth.transmissivity,
        "storativity": truth.storativity,
    }
    if truth.leakage_factor:
        aquifer |= {"model": "hantush", "leakage_factor_m": truth.leakage_factor}
    pipe = {"length_m": 300, "diameter_mm": 150, "hazen_williams_c": 130}
    return {
        "format": 1,
        "control": {"step": "1h", "horizon": 24},
        "outlet": {"head_m": 45.0},
        "demand": {"flow_m3_h": 100.0},
        "aquifer": aquifer,
        "pumps": {"P": {"flow_m3_h": [0, 40, 70, 95], "head_m": [75, 62, 40, 12], "efficiency": 0.7}},
        "wells": {f"W{n + 1}": point for n, point in enumerate(points[:wells])},
        "monitors": {f"M{n + 1}": point for n, point in enumerate(points[wells:])},
        "pipes": [{"from": f"W{n + 1}", "to": "J", **pipe} for n in range(wells)]
        + [{"from": "J", "to": "outlet", **pipe, "diameter_mm": 250}],
    }


def _as_guessed(document: dict[str, Any]) -> dict[str, Any]:
    guess = {"transmissivity_m2_s": 0.05, "storativity": 0.01, "leakage_factor_m": 1000.0}
    guess |= {"rest_head_m": 15.0, "linear_loss_s_m2": 0.0, "quadratic_loss_s2_m5": 0.0}
    return {
        key: _as_guessed(value) if isinstance(value, dict) else guess.get(key, value)
        for key, value in document.items()
    }


def _speeds(draw: np.random.Generator, wells: int) -> Array:
    """By tick and well. Each pump runs and rests for hours; in half of the fields, at one speed only."""
    speeds, variable = np.zeros((round(_DAYS * DAY / _TICK), wells)), draw.random() < 0.5
    for speed in speeds.T:
        tick, running, spell = 0, draw.random() < 0.6, _between(draw, 3 * HOUR, 16 * HOUR) / _TICK
        while tick < len(speed):
            length = round(spell * draw.uniform(0.3, 1.7) * (1.0 if running else 0.6))
            speed[tick : tick + length] = running * (draw.uniform(0.8, 1.0) if variable else 1.0)
            tick, running = tick + length, not running or (variable and draw.random() < 0.4)
    return speeds


def _flows(site: Site, draw: np.random.Generator) -> Array:
    """By tick and well, as the plant's pumps, pipes and aquifer give them."""
    speeds, plant = _speeds(draw, len(site.wells)), Plant(site, START)
    switches = np.flatnonzero(np.diff(speeds, axis=0).any(axis=1)) + 1
    flow = np.empty(speeds.shape)
    for first, last in pairwise(np.union1d(switches, np.arange(0, len(speeds) + 1, _LONGEST_STEP))):
        plant.drive(speeds[first])
        plant.advance(float(last - first) * _TICK)
        flow[first:last] = plant.truth.flow
    return flow


def _logged(site: Site, flow: Array, ticks: int, *, means: bool, earlier: bool) -> tuple[Array, Array]:
    """Each row's flows and heads. The plant's aquifer is run again, as only it knows the mean heads."""
    aquifer = Aquifer(site)
    if earlier:
        aquifer.pump(flow.mean(axis=0), _EARLIER_DAYS * DAY)
        aquifer.pump(flow[0], 2 * HOUR)
    changes = np.flatnonzero(np.diff(flow, axis=0).any(axis=1)) + 1
    drawdown = np.zeros((len(flow) // ticks, len(site.points)))
    for first, last in pairwise(np.union1d(changes, np.arange(0, len(flow) + 1, ticks))):
        at_end, mean = aquifer.pump(flow[first], float(last - first) * _TICK)
        row = first // ticks
        drawdown[row] = drawdown[row] + mean * (last - first) / ticks if means else at_end
    loss = flow * [well.linear_loss for well in site.wells] + flow**2 * [w.quadratic_loss for w in site.wells]
    flow, loss = (
        values.reshape(-1, ticks, len(site.wells)).mean(axis=1) if means else values[ticks - 1 :: ticks]
        for values in (flow, loss)
    )
    drawdown[:, : len(site.wells)] += loss
    return flow, [point.rest_head.at(START) for point in site.points] - drawdown


def _recharge(draw: np.random.Generator, rain: Array) -> Array:
    """The rise of the heads by tick: what rain the soil does not hold, through two stores, and a trend."""
    rise = np.repeat(np.maximum(rain - 2.0, 0.0), 24)
    for days in (_between(draw, 0.3, 2), _between(draw, 4, 40)):
        kept = np.exp(-1 / (24 * days))
        rise = lfilter([1 - kept], [1, -kept], rise - rise.mean())
    rise = rise[24 * RAIN_DAYS_BEFORE :]
    rise = rise / np.ptp(rise) * draw.uniform(0.1, 0.6) + np.linspace(0, draw.normal(0, 0.15), len(rise))
    return np.asarray(np.interp(np.arange(0, len(rise), _TICK / HOUR), np.arange(len(rise)), rise))


def _damage(draw: np.random.Generator, times: Array, flow: Array, head: Array) -> None:
    """Spikes, single blanks, outages of the whole log, and one of a flow meter."""
    head += 3.0 * (draw.random(head.shape) < 0.002)
    for values in (flow, head):
        values[draw.random(values.shape) < 0.01] = np.nan

    def outage() -> np.ndarray:
        begin = START + draw.uniform(1, FITTED_DAYS - 2) * DAY
        return np.asarray((times > begin) & (times < begin + draw.uniform(3, 24) * HOUR))

    for _ in range(draw.integers(1, 3)):
        down = outage()
        flow[down], head[down] = np.nan, np.nan
    flow[outage(), draw.integers(flow.shape[1])] = np.nan


def write_case(case: Case, folder: Path) -> list[Path]:
    """The fitted days as CSV files. A row with no value is left out, as a historian would."""
    names = [f"{well.name}.flow_m3_h" for well in case.site.wells]
    names += [f"{point.name}.head_m" for point in case.site.points]
    values = np.hstack([case.flow * HOUR, case.head])
    kept = case.fitted & ~np.isnan(values).all(axis=1)
    paths = [_write(folder / "history.csv", names, case.times[kept], values[kept])]
    if case.rain is not None:
        days = np.arange(-RAIN_DAYS_BEFORE, FITTED_DAYS)
        paths.append(
            _write(folder / "rain.csv", ["rain_mm"], START + DAY * days, case.rain[: len(days), None])
        )
    return paths


def _write(path: Path, names: list[str], times: Array, values: Array) -> Path:
    stamps = times.astype("datetime64[s]").astype(str)
    rows = (f"{t}Z," + ",".join(f"{v:.3f}" for v in row) for t, row in zip(stamps, values, strict=True))
    text = "\n".join(rows).replace("nan", "")
    path.write_text(",".join(["time", *names]) + f"\n{text}\n", encoding="utf-8")
    return path
