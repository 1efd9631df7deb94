"""The simulated plant in one object, with no clock and no network."""

import numpy as np

from mpc.config.series import Series
from mpc.config.site import Site
from mpc.units import HOUR, Array, Mask
from plant_sim.plc import Plc
from plant_sim.process import Process
from plant_sim.state import Reading, Totals, Truth

_SHORTEST = 1e-6  # s: about what a POSIX time can resolve
_LARGEST_COUNT = 32767  # of the PLC's counter, an Int16


class Plant:
    """A process and its PLC. `demand` replaces the sum of the site's demand profiles."""

    def __init__(self, site: Site, start: float, *, demand: Series | None = None) -> None:
        self.site = site
        self.process = Process(site, start, demand)
        self.plc = Plc(self.process)
        self.stuck = np.full(len(site.pumps), np.nan)  # the speed of a drive that ignores its reference
        self._driven: Array | None = None
        meters = [tag.index for tag in site.tags or () if tag.field == "flow"]
        self._metered = np.isin(np.arange(len(site.pumps)), meters) | (site.tags is None)
        self._noise = np.random.default_rng([site.simulator.seed, 3])

    @property
    def time(self) -> float:
        return self.process.truth.time

    @property
    def truth(self) -> Truth:
        return self.process.truth

    @property
    def totals(self) -> Totals:
        """A copy of the totals so far."""
        return self.process.totals

    @property
    def following(self) -> bool:
        """Whether the PLC follows the controller's settings."""
        return self.plc.following

    def write(self, setting: Array, heartbeat: int | None = None, *, run: Mask | None = None) -> None:
        """Write as a controller does. NaN leaves a pump alone; start bits follow the settings by default."""
        given = ~np.isnan(setting)
        self.plc.setting = np.where(given, setting, self.plc.setting)
        self.plc.run = np.where(given, setting > 0, self.plc.run) if run is None else run.copy()
        if heartbeat is not None:
            self.plc.beat(heartbeat)

    def drive(self, setting: Array | None) -> None:
        """Hold these settings with no heartbeat, until None is given. Protection still wins."""
        self._driven = None if setting is None else np.array(setting, dtype=float)

    def speed_for(self, flow: float, running: Mask | None = None, seconds: float = HOUR) -> float:
        """The one speed at which these pumps, by default all available, give this flow after so long."""
        needs = self.process.supply.total_only(flow)
        return self.process.speed_for(needs, self.plc.available if running is None else running, seconds)

    def advance(self, seconds: float, real_seconds: float = 0.0) -> None:
        """Run for `seconds` of process time, during which the watchdog sees `real_seconds` pass."""
        plc = self.plc
        if plc.halted:
            self._run(self.truth.speed, seconds)
            return
        if self._driven is not None:
            self._run(self._driven, seconds)
        else:
            share = 1.0 if plc.watchdog_left >= real_seconds else plc.watchdog_left / real_seconds
            followed = seconds * share if plc.following else 0.0
            self._run(plc.remote_reference(), followed)
            if seconds - followed > _SHORTEST:
                self._run_own_control(seconds - followed)
        plc.run_watchdog(real_seconds)
        plc.counter = plc.counter % _LARGEST_COUNT + 1

    def _run_own_control(self, seconds: float) -> None:
        # Where a level acts on the flows, one trim of the speeds does not hold for long.
        trims = self.process.time_steps(seconds) if self.process.levels_act else 1
        for _ in range(trims):
            self._run(self.plc.own_reference(seconds / trims), seconds / trims)

    def _run(self, reference: Array, seconds: float) -> None:
        if seconds > _SHORTEST:
            # Protection opens the contactor, so it stops even a stuck drive.
            followed = np.where(np.isnan(self.stuck), reference, self.stuck)
            self.process.run(self.plc.protected(followed), seconds)
            self.plc.watch_levels()

    def read(self) -> Reading:
        """One scan of the sensors, with fresh noise."""
        truth, plc, keys = self.truth, self.plc, self.site.simulator
        pumps = len(truth.flow)
        gain = 1 + keys.flow_noise * self._noise.standard_normal(2 * pumps + 1)
        flow = truth.flow * gain[:pumps]
        return Reading(
            time=truth.time,
            head=truth.head + keys.head_noise_m * self._noise.standard_normal(len(truth.head)),
            flow=np.where(self._metered, flow, np.nan),
            speed=truth.speed.copy(),
            setting=plc.remote_reference(),
            available=plc.available.astype(float),
            power=truth.power * gain[pumps:-1],
            demand=truth.demand * float(gain[-1]),
            volume=truth.volume.copy(),
            outlet_head=truth.outlet_head.copy(),
            outlet_flow=truth.outlet_flow.copy(),
            pressure=truth.pressure.copy(),
            plant_heartbeat=plc.counter,
            controller_heartbeat=plc.heartbeat,
            total_flow=float(flow.sum()),
            quality=np.array(
                [
                    self.site.wells[one.well].quality_of(one.substance).at(truth.time)
                    for one in self.site.analysers
                ]
            ),
        )
