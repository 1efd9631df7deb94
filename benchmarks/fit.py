"""`wellmpc fit` on a year of one-minute rows for 11 wells, beside pastas where it is installed.

The history is synthetic: a Hantush aquifer convolved by FFT, with sensor noise, spikes and 5 % gaps.
Each program runs as its own process, from the CSV file to its result. pastas fits one head series at a time
to hourly means, and has no well losses, so it is given the three monitoring wells alone.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve

from mpc.config.load import load_site
from mpc.config.site import Site, UniformAquifer
from mpc.physics.aquifer import distances, uniform_response
from mpc.units import DAY, HOUR, MINUTE

SITE = Path(__file__).parent.parent / "tests" / "cases" / "sondersoe.toml"
TRUTH = UniformAquifer(transmissivity=0.0032, storativity=0.00025, leakage_factor=1500.0)
NOISE = 0.05


def write_history(site: Site, days: int, path: Path) -> None:
    draw, rows, wells = np.random.default_rng(1), round(days * DAY / MINUTE), len(site.wells)
    levels = draw.uniform(0.3, 0.8, (rows // 360 + 1, wells)) * (draw.random((rows // 360 + 1, wells)) > 0.2)
    flow = np.repeat(levels, 360, axis=0)[:rows] * [well.max_flow for well in site.wells]
    lags, coarse = MINUTE * np.arange(1, rows), np.geomspace(MINUTE, days * DAY, 2000)
    head = np.tile([point.rest_head.at(0) for point in site.points], (rows, 1))
    for (point, well), distance in np.ndenumerate(distances(site)):
        response = np.interp(lags, coarse, uniform_response(TRUTH, np.array(distance), coarse))
        head[1:, point] -= fftconvolve(np.diff(flow[:, well], prepend=0), response)[: rows - 1]
    head[1:, :wells] -= flow[:-1] * [well.linear_loss for well in site.wells]
    head += draw.normal(0, NOISE, head.shape) + 5 * (draw.random(head.shape) < 0.001)
    values = np.hstack([flow * HOUR, head])
    values[draw.random(values.shape) < 0.05] = np.nan
    stamps = np.datetime64("2025-01-01T00:00:00") + np.arange(rows) * np.timedelta64(1, "m")
    names = [f"{w.name}.flow_m3_h" for w in site.wells] + [f"{p.name}.head_m" for p in site.points]
    pattern = "%s" + ",%.3f" * len(names) + "\n"
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(["time", *names]) + "\n")
        for stamp, row in zip(stamps.astype(str), values, strict=True):
            file.write((pattern % (stamp, *row.tolist())).replace("nan", ""))


def fit_with_pastas(site: Site, path: Path) -> dict[str, float]:
    import pandas as pd
    import pastas

    pastas.set_log_level("ERROR")
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    stresses = [table[f"{well.name}.flow_m3_h"].ffill().bfill() for well in site.wells]
    hourly = [stress.resample("h", label="right").mean() for stress in stresses]
    errors = []
    for monitor, apart in zip(site.monitors, distances(site)[len(site.wells) :], strict=True):
        model = pastas.Model(table[f"{monitor.name}.head_m"].resample("h").first().dropna(), freq="h")
        settings = {"fill_before": 0.0, "fill_after": 0.0, "fill_nan": 0.0, "sample_down": "mean"}
        model.add_stressmodel(pastas.WellModel(hourly, "wells", apart.tolist(), settings=settings))
        model.solve(report=False, warmup=1)
        errors.append(model.residuals().to_numpy())
    error = np.concatenate(errors)
    return {"rmse_m": float(np.sqrt(np.mean(error[np.abs(error) < 2.5] ** 2)))}


def measure(name: str, *arguments: object) -> None:
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{name} failed")
    result = json.loads(output)
    print(
        f"{name}: {time.perf_counter() - began:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU), "
        f"{usage.ru_maxrss / 1024:.0f} MB, error {result['rmse_m']:.3f} m against noise of {NOISE} m"
    )
    for key, true in zip(result.get("aquifer", ()), vars(TRUTH).values(), strict=False):
        print(f"  {key}: {result[key] / true - 1:+.2%} from the truth")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--pastas", type=Path, help=argparse.SUPPRESS)
    options, site = parser.parse_args(), load_site(SITE)
    if options.write:
        write_history(site, options.days, options.write)
    elif options.pastas:
        print(json.dumps(fit_with_pastas(site, options.pastas)))
    else:
        _compare(options.days)


def _compare(days: int) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "history.csv"
        # In a process of its own, or its memory would count as that of the processes started after it.
        subprocess.run(
            [sys.executable, "-m", "benchmarks.fit", f"--days={days}", f"--write={path}"], check=True
        )
        print(f"{days} days of one-minute rows, {path.stat().st_size / 2**20:.0f} MB")
        measure("wellmpc fit, 14 points", "-m", "mpc.cli", "fit", SITE, "--history", path, "--json")
        if find_spec("pastas"):
            measure("pastas, 3 monitors", "-m", "benchmarks.fit", "--pastas", path)
        else:
            print("pastas is not installed; the benchmark extra has it")


if __name__ == "__main__":
    main()
