"""Lets a command remove its temporary files and end its child processes when it is terminated."""

import signal


def unwind_on_termination() -> None:
    """SIGTERM and SIGHUP then raise, as Ctrl-C does, where they would end the process on the spot."""

    def leave(number: int, _frame: object) -> None:
        for other in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(other, signal.SIG_IGN)  # a second one must not cut the clearing short
        raise SystemExit(128 + number)  # as a shell reports a signal

    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, leave)
