"""Starts each measurement in its own process. Imports stay light: a child inherits our peak memory."""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent.parent
CASES = ROOT / "tests" / "cases"
CONTENDERS = ("ours", "ours-in-loop", "do-mpc", "do-mpc-tuned", "dense")
_LIMIT_GAVE_WAY = 3  # the exit code of such a plan


class Unfinished(Exception):
    """A run timed out or failed. The message is fit for a table's cell."""


@dataclass(frozen=True)
class Run:
    """One contender on one case. Cycle 0 is the cold one."""

    build_s: float
    cycles: list[dict[str, float]]
    imported_mb: float
    peak_mb: float
    bound_s: float = 0.0

    @property
    def first_s(self) -> float:
        return self.cycles[0]["s"]

    @property
    def certified_s(self) -> float:
        """From nothing to a first plan with its lower bound."""
        return self.build_s + self.first_s + self.bound_s

    def warm(self, key: str = "s") -> list[float]:
        return [cycle[key] for cycle in self.cycles[1:]]

    @property
    def warm_s(self) -> float:
        return statistics.median(self.warm())


@dataclass
class Runner:
    cycles: int
    peer_timeout: float
    cpu_time: bool
    left_out: list[str]
    failed: bool = False  # a run of ours
    _done: dict[tuple[str, ...], Run | Unfinished] = field(default_factory=dict)

    def contender(self, name: str, case: str, *options: str) -> Run:
        """Measured once, however many tables use it."""
        if name in self.left_out:
            raise Unfinished(f"{name}: left out")
        key = (name, case, *options)
        if key not in self._done:
            arguments = [name, str(CASES / f"{case}.toml"), "--cycles", str(self.cycles), *options]
            timeout = None if name.startswith("ours") else self.peer_timeout
            try:
                output, _ = self.python(
                    "benchmarks.solvers.worker", *arguments, *["--cpu-time"] * self.cpu_time, timeout=timeout
                )
                self._done[key] = Run(**json.loads(output))
            except Unfinished as error:
                self._done[key] = error
                self.failed |= name.startswith("ours")
        result = self._done[key]
        if isinstance(result, Unfinished):
            raise Unfinished(f"{name}: {result}")
        return result

    def wellmpc(self, *arguments: str, repeats: int = 1) -> tuple[str, float]:
        """A command's output, and the median time of its whole process."""
        try:
            runs = [self.python("mpc.cli", *arguments) for _ in range(repeats)]
        except Unfinished:
            self.failed = True
            raise
        return runs[-1][0], statistics.median(seconds for _, seconds in runs)

    def python(self, module: str, *arguments: str, timeout: float | None = None) -> tuple[str, float]:
        print(module, *(Path(argument).name for argument in arguments), file=sys.stderr, flush=True)
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        command = [sys.executable, "-m", module, *arguments]
        options: dict[str, Any] = {"cwd": ROOT, "env": environment, "capture_output": True, "text": True}
        began = self._clock()
        try:
            done = subprocess.run(command, timeout=timeout, check=False, **options)
        except subprocess.TimeoutExpired:
            raise Unfinished(f"stopped after {timeout:g} s") from None
        if done.returncode not in (0, _LIMIT_GAVE_WAY):
            last_line = done.stderr.strip().rpartition("\n")[2]
            raise Unfinished(f"failed with exit code {done.returncode}: {last_line}")
        return done.stdout, self._clock() - began

    def _clock(self) -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return children.ru_utime + children.ru_stime if self.cpu_time else time.perf_counter()
