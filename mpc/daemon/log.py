"""The daemon's log: one event per cycle, and one for each change of mode or alarms."""

import logging
import math
import re
import sys
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, TextIO

import structlog

from mpc.config.site import Site
from mpc.control.status import Status
from mpc.planning.certificate.wording import gap_in_words
from mpc.units import HOUR

_NUMBER = re.compile(r"\b\d+\b")  # left out of a comparison, so that a countdown is not logged each scan

log = structlog.get_logger()


class _Lines:
    """Writes lines and ignores failures, since a full disk or a closed pipe must not stop control."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def info(self, line: str) -> None:
        with suppress(OSError, ValueError):
            print(line, file=self._stream, flush=True)

    warning = error = info


def configure(stream: TextIO = sys.stdout) -> None:
    """Log readable lines to a terminal, and otherwise one JSON object a line."""
    readable = structlog.dev.ConsoleRenderer(
        sort_keys=False, exception_formatter=structlog.dev.plain_traceback
    )
    renderers: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            *([readable] if stream.isatty() else renderers),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: _Lines(stream),
    )
    # APScheduler's events reach our log through a listener.
    logging.getLogger("apscheduler").setLevel(logging.CRITICAL)


def _rounded(value: float | None, digits: int) -> float | None:
    return round(float(value), digits) if value is not None and math.isfinite(value) else None


def log_cycle(site: Site, status: Status, number: int, cause: str, failure: str | None) -> None:
    fields: dict[str, Any] = {
        "cycle": number,
        "cause": str(cause),
        "time": datetime.fromtimestamp(status.time, UTC).isoformat(timespec="seconds"),
        "mode": status.mode,
        "solve_s": _rounded(status.solve_seconds, 3),
        "demand_m3_h": _rounded(status.demand * HOUR, 1),
    }
    if plan := status.plan:
        fields |= {
            "status": plan.status,
            "epsilon": _rounded(plan.certificate.epsilon, 7),
            "gap": gap_in_words(plan.certificate.epsilon),
            "search_finished": plan.search_finished,
            "planned_m3_h": _rounded(plan.flow[0].sum() * HOUR, 1),
            "settings": {w.name: _rounded(a, 4) for w, a in zip(site.pumps, plan.setting[0], strict=True)},
            "given_up": [entry.text for entry in plan.given_up if entry.step == 1],
        }
    if failure:
        log.error("cycle", **fields, failure=failure)
    else:
        log.info("cycle", **fields)


def _cause(status: Status) -> str:
    return _NUMBER.sub("", status.reason)


def log_changes(before: Status | None, after: Status) -> None:
    """Log a change of mode or reason, and each alarm that has come or gone."""
    if before is None or before.mode != after.mode or _cause(before) != _cause(after):
        write = log.warning if after.mode == "fallback" else log.info
        write("mode", mode=after.mode, requested=after.requested_mode, reason=after.reason)
    were_active = {(alarm.kind, alarm.subject) for alarm in (before.alarms if before else ())}
    active = {(alarm.kind, alarm.subject): alarm for alarm in after.alarms}
    for key, alarm in active.items():
        if key not in were_active:
            log.warning(
                "alarm", kind=alarm.kind, subject=alarm.subject, severity=alarm.severity, text=alarm.text
            )
    for kind, subject in sorted(were_active - active.keys()):
        log.info("alarm_cleared", kind=kind, subject=subject)
