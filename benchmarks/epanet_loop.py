"""The controller in closed loop on an EPANET model, beside the model's own controls.

The model is imported whole. EPANET then computes the hydraulics, and the controller sets the wells' pumps.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.epanet_picture import draw
from benchmarks.epanet_plant import EpanetPlant, Meters, simulation_of
from mpc.config.errors import InputError, suggest
from mpc.config.load import load_site
from mpc.config.site import Site, Tank
from mpc.planning.planner import Planner
from mpc.studies.loop import ClosedLoop
from mpc.studies.plots.drawing import check_plot_path
from mpc.units import DAY, HOUR


@dataclass(frozen=True)
class Timing:
    wall_s: float
    cpu_s: float

    @classmethod
    def so_far(cls) -> "Timing":
        """CPU time includes that of finished child processes."""
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return cls(time.perf_counter(), time.process_time() + children.ru_utime + children.ru_stime)

    @classmethod
    def since(cls, began: "Timing") -> "Timing":
        now = cls.so_far()
        return cls(now.wall_s - began.wall_s, now.cpu_s - began.cpu_s)


class TimedLoop(ClosedLoop):
    """The first cycle's time includes building the planner."""

    def __init__(self, site: Site, plant: EpanetPlant) -> None:
        self.cycles: list[Timing] = []
        self._began = Timing.so_far()
        super().__init__(site, plant.time, plant=plant, planner=Planner(site))

    def cycle(self) -> None:
        began = Timing.so_far() if self.cycles else self._began
        super().cycle()
        self.cycles.append(Timing.since(began))


def import_model(model: Path, folder: Path) -> tuple[Site, float]:
    """As a user would. Returns the site, and the time that stands for the model's time 0."""
    path = folder / "site.toml"
    command = [sys.executable, "-m", "mpc.cli", "import-epanet", str(model), "--out", str(path), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise InputError.at(model, f"it was not imported: {done.stderr.strip()}", "Mend that first")
    site, start = load_site(path), datetime.fromisoformat(json.loads(done.stdout)["start"])
    return site, (start if start.tzinfo else start.replace(tzinfo=site.zone)).timestamp()


def at_fixed_speed(site: Site) -> Site:
    return replace(site, pumps=tuple(replace(p, type=replace(p.type, min_speed=1.0)) for p in site.pumps))


def with_tank_limits(site: Site, lowest: Sequence[str], highest: Sequence[str]) -> Site:
    """Each limit is `METRES` for all tanks, or `TANK=METRES`."""
    least, most = _levels(site, "--min-level", lowest), _levels(site, "--max-level", highest)

    def limited(tank: Tank) -> Tank:
        low = least.get(tank.name, tank.min_volume / tank.area) * tank.area
        high = most.get(tank.name, tank.max_volume / tank.area) * tank.area
        if not (0 <= low <= tank.initial_volume + 1e-6 and tank.initial_volume - 1e-6 <= high and low < high):
            cause = f"its initial level, {tank.initial_volume / tank.area:g} m, is not within these limits"
            raise InputError.at(f"tank {tank.name}", cause, "Change --min-level or --max-level")
        return replace(tank, min_volume=low, max_volume=high)

    return replace(site, tanks=tuple(map(limited, site.tanks)))


def _levels(site: Site, option: str, written: Sequence[str]) -> dict[str, float]:
    names, levels = [tank.name for tank in site.tanks], {}
    for text in written:
        name, _, metres = text.rpartition("=")
        if name and name not in names:
            raise InputError.at(option, f"the model has no tank '{name}'", suggest(name, names))
        try:
            levels |= dict.fromkeys([name] if name else names, float(metres))
        except ValueError:
            raise InputError.at(option, f"'{metres}' is no number", "Write METRES or TANK=METRES") from None
    return levels


def _figures(site: Site, meters: Meters) -> dict[str, Any]:
    times = [sample.time for sample in meters.log]
    hours = np.arange(0, times[-1] + 1, HOUR)
    hourly = [np.interp(hours, times, each) for each in np.transpose([s.level for s in meters.log])]
    levels = zip(site.tanks, meters.lowest_level, meters.highest_level, meters.level, hourly, strict=True)
    return {
        "pumped_m3": meters.pumped_m3,
        "energy_kwh": meters.energy_kwh,
        "kwh_per_m3": meters.energy_kwh / meters.pumped_m3 if meters.pumped_m3 else None,
        "starts": int(meters.starts.sum()),
        "unbalanced_solutions": meters.unbalanced,
        "lowest_pressure_m": meters.lowest_pressure if math.isfinite(meters.lowest_pressure) else None,
        "hourly_kwh": np.diff(np.interp(hours, times, [s.energy_kwh for s in meters.log])).tolist(),
        "tanks": {
            tank.name: {"lowest_m": lowest, "highest_m": highest, "final_m": final, "hourly_m": each.tolist()}
            for tank, lowest, highest, final, each in levels
        },
    }


def run(
    model: Path,
    days: float,
    *,
    fixed_speed: bool = False,
    min_level: Sequence[str] = (),
    max_level: Sequence[str] = (),
    search_seconds: float | None = None,
) -> dict[str, Any]:
    began, seconds = Timing.so_far(), round(days * DAY)
    with TemporaryDirectory() as folder:
        site, start = import_model(model, Path(folder))
    importing = Timing.since(began)
    site = with_tank_limits(at_fixed_speed(site) if fixed_speed else site, min_level, max_level)
    if search_seconds:
        site = replace(site, planner=site.planner.model_copy(update={"search_time": search_seconds}))

    with simulation_of(model, site, seconds, own_controls=True) as own:
        own.advance_to(seconds)
    with simulation_of(model, site, seconds, own_controls=False) as ours:
        loop = TimedLoop(site, EpanetPlant(ours, site, start))
        in_control = sum(record.seconds_in_control for record in loop.run(start + seconds))

    first, *warm = loop.cycles
    times = {"import": importing, "first_plan": first}
    for name, of in (("median_warm_cycle", median), ("worst_warm_cycle", max)) if warm else ():
        times[name] = Timing(of(timing.wall_s for timing in warm), of(timing.cpu_s for timing in warm))
    return {
        "controller": _figures(site, ours.meters),
        "own_controls": _figures(site, own.meters),
        "tank_limits_m": {t.name: [t.min_volume / t.area, t.max_volume / t.area] for t in site.tanks},
        "cycles": len(loop.cycles),
        "failed_cycles": loop.failed_cycles,
        "hours_out_of_control": max(seconds - in_control, 0.0) / HOUR,
        "seconds": {name: vars(timing) for name, timing in times.items()},
        # Linux counts in kB. This process holds EPANET too.
        "peak_memory_mb": {
            name: resource.getrusage(whose).ru_maxrss / 1024
            for name, whose in (("import", resource.RUSAGE_CHILDREN), ("loop", resource.RUSAGE_SELF))
        },
    }


def show(result: dict[str, Any]) -> None:
    def row(heading: str, cells: Sequence[str]) -> None:
        print(f"{heading:<34}" + "".join(f"{cell:>26}" for cell in cells))

    both = result["controller"], result["own_controls"]
    row("", ("Controller", "The model's own controls"))
    for key, heading, style in (
        ("kwh_per_m3", "kWh/m³", ".3f"),
        ("pumped_m3", "Pumped, m³", ",.0f"),
        ("energy_kwh", "Energy, kWh", ",.0f"),
        ("starts", "Pump starts", "d"),
        ("lowest_pressure_m", "Lowest pressure at a demand, m", ".1f"),
        ("unbalanced_solutions", "EPANET solutions unbalanced", "d"),
    ):
        row(heading, ["–" if one[key] is None else format(one[key], style) for one in both])
    for name, (low, high) in result["tank_limits_m"].items():
        cells = [
            "{lowest_m:.2f}–{highest_m:.2f}, ends {final_m:.2f}".format(**one["tanks"][name]) for one in both
        ]
        row(f"Tank {name}, m (limits {low:.4g}–{high:.4g})", cells)
    print(
        "{cycles} cycles, {failed_cycles} failed; {hours_out_of_control:.2f} h out of control".format(
            **result
        )
    )
    for name, timing in result["seconds"].items():
        print(f"{name.replace('_', ' ')}: {timing['wall_s']:.2f} s, and {timing['cpu_s']:.2f} s of CPU")
    print(
        "peak memory: {import:.0f} MB to import, {loop:.0f} MB in the loop".format(**result["peak_memory_mb"])
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.epanet_loop", description=__doc__)
    parser.add_argument("model", type=Path, help="the .inp file")
    parser.add_argument("--days", type=float, default=7.0)
    parser.add_argument("--fixed-speed", action="store_true", help="no pump has a drive")
    for option, end in (("--min-level", "lowest"), ("--max-level", "highest")):
        words = f"the {end} level of all tanks or of one, in place of the model's; may be repeated"
        parser.add_argument(option, action="append", default=[], metavar="[TANK=]METRES", help=words)
    parser.add_argument("--search-seconds", type=float, help="planner.search_time, for a busy machine")
    parser.add_argument("--picture", type=Path, metavar="FILE", help="draw the power and the tanks' levels")
    parser.add_argument("--json", action="store_true")
    options = vars(parser.parse_args())
    if not 0.01 <= options["days"] <= 366:
        parser.error("--days must be from 0.01 to 366")
    as_json, picture = options.pop("json"), options.pop("picture")
    try:
        if picture:
            check_plot_path(picture)
        result = run(**options)
        if as_json:
            print(json.dumps(result, indent=2))
        else:
            show(result)
        if picture:
            draw(result, picture)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
