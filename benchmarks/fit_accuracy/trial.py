"""One history through `wellmpc fit`, and the written site file on the days that the fit did not see."""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from typer.testing import CliRunner

from benchmarks.fit_accuracy.histories import FITTED_DAYS, START, Case, write_case
from mpc.cli.main import build_app
from mpc.config.errors import InputError
from mpc.config.load import load_site
from mpc.config.site import Site
from mpc.units import DAY, Array
from plant_sim.aquifer import Aquifer

KEYS = ("transmissivity_m2_s", "storativity", "leakage_factor_m")


@dataclass(frozen=True, eq=False)
class Trial:
    case: Case
    result: dict[str, Any]  # as `--json` prints it
    site: Site | None  # as written; None if the fit refused to write one

    @property
    def factor(self) -> float:
        """By which the fitted transmissivity is off, either way."""
        ratio = self.result[KEYS[0]] / self.case.truth.transmissivity
        return float(max(ratio, 1 / ratio))

    def covers(self, key: str) -> bool | None:
        """None if there is no interval."""
        true = dict(zip(KEYS, vars(self.case.truth).values(), strict=True))[key]
        interval = self.result["intervals"].get(f"aquifer.{key}")
        return interval and interval[0] <= true <= interval[1]

    def predicted(self) -> Array:
        """(row, point), from the logged flows alone. Where they are blank, and before them, their mean."""
        assert self.site is not None
        case, wells = self.case, self.site.wells
        usual = np.nanmean(case.flow[case.fitted], axis=0)
        flow, aquifer = np.where(np.isnan(case.flow), usual, case.flow), Aquifer(self.site)
        if any("before the record" in note for note in self.result["notes"]):
            aquifer.pump(usual, 30 * DAY)
        drawdown = np.array([aquifer.pump(row, case.interval)[int(case.means)] for row in flow])
        drawdown[:, : len(wells)] += flow * [w.linear_loss for w in wells]
        drawdown[:, : len(wells)] += flow**2 * [w.quadratic_loss for w in wells]
        return np.asarray([point.rest_head.at(START) for point in self.site.points] - drawdown)


def fit_case(case: Case) -> Trial:
    with tempfile.TemporaryDirectory() as name:
        site, out = Path(name) / "site.toml", Path(name) / "fitted.toml"
        site.write_text(tomlkit.dumps(case.document), encoding="utf-8")
        histories = [f"--history={path}" for path in write_case(case, Path(name))]
        arguments = ["fit", str(site), *histories, f"--out={out}", "--json"]
        run = CliRunner().invoke(build_app("fit"), arguments)
        if run.exception and not isinstance(run.exception, InputError):
            raise run.exception
        return Trial(case, json.loads(run.stdout), None if run.exception else load_site(out))


def monitor_errors(case: Case, predicted: Array) -> Array:
    """RMS on the unseen days, once each level is matched on the last fitted day, as a controller does."""
    monitors = slice(len(case.site.wells), None)
    last_day = case.fitted & (case.times >= START + (FITTED_DAYS - 1) * DAY)
    offset = np.nanmedian((case.head - predicted)[last_day, monitors], axis=0)
    error = (predicted - case.true_head)[~case.fitted, monitors] + offset
    return np.asarray(np.sqrt(np.mean(error**2, axis=0)))
