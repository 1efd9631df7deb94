"""Progress bars for commands that solve many times."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpc.cli.output import console


@contextmanager
def progress(*names: str) -> Iterator[Callable[[str, float], None]]:
    """One bar per name on standard error. The function given takes a name and the share that is done.

    Ctrl-C takes effect at its next call: inside a solve CasADi would swallow it, and the run go on.
    """
    from rich.progress import Progress

    interrupts: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        with Progress(console=console(stderr=True), redirect_stdout=False) as bars:
            tasks = {name: bars.add_task(name, total=1.0) for name in names}

            def advance(name: str, done: float) -> None:
                if interrupts:
                    raise KeyboardInterrupt
                bars.update(tasks[name], completed=done)

            yield advance
    finally:
        signal.signal(signal.SIGINT, before)
