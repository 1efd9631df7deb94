"""The daemon over OPC UA for many cycles, with seeded random faults: `python -m benchmarks.soak`.

The plant runs in lock-step, and moves on one step whenever the daemon has written a new plan.
"""

import argparse
import asyncio
import os
import random
import sys
import time
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil

from mpc.rig.runner import rig
from mpc.rig.sites import RIG_SITE
from plant_sim.faults import make_fault
from plant_sim.player import Failed
from plant_sim.scenario import Step

CHANGES = {
    "control": {"scan": "30ms", "horizon": 2},
    "plant": {"timeout": "0.5s"},
    # Time stands still while a plan is put in force, so nothing may wait for it to pass.
    "safety": {
        "ramp": "0s",
        "start_interval": "0s",
        "resume_after": "0s",
        "plant_timeout": "0.3s",
        "max_fallbacks": 10**6,
    },
    "history": {"sample": "1h"},
}
OUTAGES = ("link_cut", "link_cut", "link_cut", "plc_restart", "block_cleared")
# After a download, one tag may stay cleared for a while. No heartbeat may go out over it.
AFTER_A_DOWNLOAD = ("tags_missing", "write_refused", "write_lost")
SECONDS_CLEARED = 1.0  # long enough for the daemon to plan and try to take control
# Each lasts one to three cycles, and the daemon must stay in control through it.
NUISANCES = (
    ("trip", ""),
    ("local", ""),
    ("drive_stuck", ""),
    ("write_refused", ".setting"),
    ("write_lost", ".setting"),
    *(
        (f"sensor_{how}", f".{what}")
        for how in ("bad", "nan", "spike", "frozen")
        for what in ("head", "flow")
    ),
)
WARM_UP = 0.2  # of the cycles
MOST_GROWTH_MB = 5.0
PATIENCE = 60.0  # s


class Soak:
    def __init__(self, server, subject, seed):
        self.server, self.subject, self.random = server, subject, random.Random(seed)
        self.injected = Counter()
        self.samples = []  # cycle, resident MB, open files, threads
        self.steps = self.fallbacks_in_reloads = 0

    async def until(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not (self.subject.report and condition()):
            state = self.subject.describe()
            if time.monotonic() > deadline:
                raise Failed(f"no {what} in {PATIENCE:g} s. {state}")
            await asyncio.sleep(0.005)

    async def controlled(self):
        def in_control():
            report = self.subject.report
            return report.mode == "auto" and report.settled and self.server.plant.following

        await self.until(in_control, "control")

    async def step(self):
        cycle = self.subject.report.cycle
        await self.server.advance(self.server.site.control.step)
        await self.until(lambda: self.subject.report.cycle > cycle, "new cycle")
        self.steps += 1

    async def cycle(self):
        await self.step()
        await self.controlled()

    async def inject(self, kind, target=""):
        self.injected[kind] += 1
        await self.server.inject(make_fault(self.server.site, kind, target))

    async def outage(self):
        before = self.subject.report.reconnections
        await self.inject(self.random.choice(OUTAGES))
        await asyncio.sleep(self.random.uniform(0, 0.03))
        await self.server.clear()
        await self.until(lambda: self.subject.report.reconnections > before, "reconnection")
        await self.controlled()

    async def nuisance(self):
        kind, signal = self.random.choice(NUISANCES)
        await self.inject(kind, self.random.choice(self.server.site.wells).name + signal)
        for _ in range(self.random.randint(1, 3)):
            await self.cycle()
        await self.server.clear()

    async def breakdown(self):
        """One that ends in a fallback, or that lies in the daemon's own process."""
        kind = self.random.choice(("plc_frozen", "write_refused", "fail_solver", "fill_disk"))
        if kind in ("plc_frozen", "write_refused"):
            await self.inject(kind)
            await self.until(lambda: self.subject.report.mode == "fallback", "fallback")
            await self.server.clear()
        else:
            self.injected[kind] += 1
            await self.subject.act(Step(daemon=kind))
            for _ in range(self.random.randint(1, 4)):
                await self.step()
            await self.subject.act(Step(daemon="mend_solver" if kind == "fail_solver" else "free_disk"))
        await self.controlled()

    async def download(self, kind):
        before = self.subject.report.reconnections
        await self.inject("block_cleared")
        await self.inject(kind, self.random.choice(self.server.site.pumps).name + ".setting")
        await self.server.clear(make_fault(self.server.site, "block_cleared"))
        await self.until(lambda: self.subject.report.reconnections > before, "reconnection")
        await asyncio.sleep(SECONDS_CLEARED)
        await self.server.clear()
        await self.controlled()

    async def reload(self, *, good):
        """A good site file, or a wrong one. Through either, the PLC must go on following."""
        well = {"min_head_m": round(self.random.uniform(-8, -7), 2) if good else "deep"}
        changes = {"wells": {self.random.choice(self.server.site.wells).name: well}}
        self.injected["reload" if good else "wrong_reload"] += 1
        fallbacks, cycle = self.server.plant.plc.fallbacks, self.subject.report.cycle

        def answered():
            refused = ("site_refused", "") in self.subject.report.alarms
            return self.subject.report.cycle > cycle and not refused if good else refused

        await self.subject.act(Step(daemon="reload", site=changes))
        await self.until(answered, "answer to the reload")
        await self.controlled()
        self.fallbacks_in_reloads += self.server.plant.plc.fallbacks - fallbacks

    async def run(self, cycles, reconnections):
        await self.subject.start()
        await self.controlled()
        for kind in AFTER_A_DOWNLOAD:  # these are rare, and a short run must meet them too
            await self.download(kind)
        for good in (False, True):
            await self.reload(good=good)
        process = psutil.Process(self.subject.pid)
        while self.steps < cycles or self.subject.report.reconnections < reconnections:
            await self.cycle()
            if self.steps >= len(self.samples) * cycles / 100:
                usage = process.memory_info().rss / 2**20, process.num_fds(), process.num_threads()
                self.samples.append((self.steps, *usage))
                if len(self.samples) % 5 == 1:
                    print("step {:6}: {:6.1f} MB, {} files, {} threads".format(*self.samples[-1]), flush=True)
            draw = self.random.random()
            if self.subject.report.reconnections < reconnections * self.steps / cycles and draw > 0.5:
                await self.outage()
            elif draw < 0.05:
                await self.nuisance()
            elif draw < 0.06:
                await self.breakdown()
            elif draw < 0.064:
                await self.download(self.random.choice(AFTER_A_DOWNLOAD))
            elif draw < 0.074:
                await self.reload(good=self.random.random() < 0.7)


def judge(soak, seconds):
    """Print the figures, and return what falls short."""
    report, received, totals = soak.subject.report, soak.server.received, soak.server.plant.totals
    warm = np.array(soak.samples)[int(WARM_UP * len(soak.samples)) :]
    _, memory, files, threads = np.array([np.median(part, axis=0) for part in np.array_split(warm, 4)]).T
    print(f"{soak.steps} steps, {report.cycle} cycles, {report.reconnections} reconnections, {seconds:.0f} s")
    print(f"{soak.injected.total()} faults: {dict(sorted(soak.injected.items()))}")
    print(f"{received.accepted.total()} writes accepted, {received.unsafe_count} unsafe")
    print(
        f"unmet demand {totals.unmet / totals.demanded:.3%}, surplus {totals.spilled / totals.demanded:.3%}"
    )
    print(f"worst head violation {totals.worst_head_violation:.2f} m")
    print(f"by quarter after warm-up: {memory.round(1)} MB, {files} open files, {threads} threads")
    used = psutil.Process(soak.subject.pid).cpu_times()
    print(f"CPU: daemon {used.user + used.system:.0f} s, plant and rig {time.process_time():.0f} s")
    checks = {
        f"unsafe writes: {list(received.unsafe)}": received.unsafe_count > 0,
        f"the PLC fell back in {soak.fallbacks_in_reloads} reloads": soak.fallbacks_in_reloads > 0,
        "memory grows": memory[-1] - memory[0] > MOST_GROWTH_MB,
        "open files grow": files[-1] > files[0],
        "threads grow": threads[-1] > threads[0] + 1,
    }
    return [text for text, failed in checks.items() if failed]


async def main(arguments):
    began = time.monotonic()
    async with rig(RIG_SITE, CHANGES, 0.0) as (server, subject, log):
        soak = Soak(server, subject, arguments.seed)
        try:
            await soak.run(arguments.cycles, arguments.reconnections)
            faults = judge(soak, time.monotonic() - began)
            await subject.end()
        except Failed as why:
            print(*log.read_text(errors="replace").splitlines()[-40:], sep="\n")
            faults = [f"at step {soak.steps}: {why}"]
    print("FAILED: " + "; ".join(faults) if faults else "Passed")
    return bool(faults)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=10_000)
    parser.add_argument("--reconnections", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    sys.exit(asyncio.run(main(parser.parse_args())))
