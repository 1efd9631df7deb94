"""The same history fitted with pastas. It has no well losses, so it is given the monitors alone."""

import numpy as np

from benchmarks.fit_accuracy.histories import RAIN_DAYS_BEFORE, START, Case
from mpc.physics.aquifer import distances
from mpc.units import DAY, HOUR, MINUTE, Array

_WARM_UP_DAYS = 30
_SPIKE = 2.0  # m


def predicted_by_pastas(case: Case) -> Array:
    """(row, point), NaN for the wells. It is told how the log was made, and which heads are spikes."""
    import pandas as pd
    import pastas

    pastas.set_log_level("ERROR")
    site, freq = case.site, f"{round(case.interval / MINUTE)}min"
    ends = pd.to_datetime(case.times + case.means * case.interval, unit="s")
    flow = pd.DataFrame(case.flow * HOUR, ends)
    flow = flow.interpolate(limit=3, limit_area="inside").fillna(flow.mean())
    stresses = [flow[n].rename(f"flow{n}") for n in flow]
    settings = {"fill_before": "mean", "fill_after": "mean", "fill_nan": 0.0, "sample_down": "mean"}
    predicted = np.full(case.head.shape, np.nan)
    for point in range(len(site.wells), len(site.points)):
        sound = case.fitted & (np.abs(case.head - case.true_head)[:, point] < _SPIKE)
        model = pastas.Model(pd.Series(case.head[sound, point], ends[sound], name="head"), freq=freq)
        model.add_stressmodel(
            pastas.WellModel(stresses, "wells", distances(site)[point].tolist(), settings=settings)
        )
        # Its own first guesses suit daily data over years.
        model.set_parameter("wells_a", initial=0.3, pmin=1e-3, pmax=60.0)
        model.set_parameter("wells_b", initial=model.parameters.initial["wells_b"] - 3)
        if case.rain is not None:
            days = pd.to_datetime(START + DAY * (np.arange(len(case.rain)) + 1 - RAIN_DAYS_BEFORE), unit="s")
            rain = pd.Series(case.rain, days, name="rain").resample(freq).bfill()
            model.add_stressmodel(pastas.StressModel(rain, pastas.Exponential(), "rain", settings=settings))
            model.set_parameter("rain_a", initial=5.0, pmax=60.0)
        model.solve(report=False, warmup=_WARM_UP_DAYS, x_scale="jac", ftol=1e-4, max_nfev=100)
        predicted[:, point] = model.simulate(tmin=ends[0], tmax=ends[-1], warmup=_WARM_UP_DAYS).reindex(ends)
    return predicted
