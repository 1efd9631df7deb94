"""Turns a simulated plant's true meters into an outcome."""

import numpy as np

from mpc.config.site import Site
from mpc.studies.broken_limits import broken_limits
from mpc.studies.meter_log import MeterLogger
from mpc.studies.outcome import Outcome, TankOutcome, Trace
from mpc.units import Array
from plant_sim.plant import Plant
from plant_sim.state import Totals


class Meter:
    """Sums a plant's meters over the periods that it is given, which need not join or share a plant."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._totals: list[Totals] = []
        self._rows: list[tuple[float, float, float, float]] = []
        self._flows: list[Array] = []
        self._logger = MeterLogger()
        self._initial_storage = np.inf

    def connect(self, plant: Plant) -> None:
        """Count from now. Call it before a plant's first period, and again after a gap."""
        plant.process.reset_totals()
        plant.process.on_step = self._logger.add
        if not self._totals:
            self._initial_storage = float(plant.truth.volume.sum())

    def add(self, plant: Plant, flow: Array) -> None:
        """The period since the plant's meters were last reset, with its mean flows. They are reset again."""
        totals, tariff = plant.totals, self._site.tariff
        plant.process.reset_totals()
        start = plant.time - totals.seconds
        price = tariff.whole_price.means(start, totals.seconds, 1)[0] if tariff else 1.0
        self._totals.append(totals)
        self._rows.append(
            (start, plant.time, price, plant.truth.volume.sum() if self._site.tanks else np.nan)
        )
        self._flows.append(flow)

    def outcome(self, title: str, description: str) -> Outcome:
        def each(meter: str) -> Array:
            return np.array([getattr(totals, meter) for totals in self._totals], dtype=float)

        start, end, price, volume = np.array(self._rows).T
        starts, tanks, log = each("starts").sum(axis=0), self._site.tanks, self._logger.log()
        lowest, highest = each("lowest_volume").min(axis=0), each("highest_volume").max(axis=0)
        by_tank = np.array([lowest, highest, log.volume[-1], each("overflowed").sum(axis=0)]).T
        # The plant's meter also follows a price that changes within a period.
        paid = np.divide(each("cost"), each("energy"), out=price.copy(), where=each("energy") > 0)
        return Outcome(
            title=title,
            description=description,
            cost=np.nan,
            energy_kwh=float(each("energy").sum()),
            delivered_m3=float((each("demanded") - each("unmet")).sum()),
            shortfall_m3=float(each("unmet").sum()),
            pumped_m3=float(each("pumped").sum()),
            final_storage_m3=float(volume[-1]) if tanks else None,
            worst_head_violation_m=float(each("worst_head_violation").max()),
            starts_by_pump=tuple(int(count) for count in starts),
            short_cycles=int(each("short_cycles").sum()),
            cost_adjustment=0.0,
            trace=Trace(
                start,
                end,
                price,
                each("demanded") / (end - start),
                np.array(self._flows),
                each("energy"),
                volume,
            ),
            surplus_m3=float(each("spilled").sum()),
            lowest_storage_m3=float(log.volume.sum(axis=1).min(initial=self._initial_storage))
            if tanks
            else None,
            tanks={tank.name: TankOutcome(*row) for tank, row in zip(tanks, by_tank.tolist(), strict=True)},
            limits_broken=broken_limits(self._site, log),
        ).billed(self._site, paid)
