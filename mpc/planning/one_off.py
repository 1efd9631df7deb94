"""One plan outside the control loop: from an aquifer at rest, with all pumps off and free to start."""

import time
from datetime import datetime

from mpc.config.coverage import has_files, require_cover
from mpc.config.series import step_start, week_seconds
from mpc.config.site import Site
from mpc.planning.conditions import Conditions, at_rest
from mpc.planning.plan import Plan
from mpc.planning.planner import Planner


def conditions_at(site: Site, start: datetime | None) -> Conditions:
    """Without `start`, the opening conditions of the present."""
    if start is not None:
        return at_rest(site, (start if start.tzinfo else start.replace(tzinfo=site.zone)).timestamp())
    return opening_conditions(site, time.time())


def opening_conditions(site: Site, now: float) -> Conditions:
    """Lists begin at their first value, and files at the step that holds `now`."""
    now = step_start(now, site.control.step, site.zone)
    return at_rest(site, now if has_files(site) else now - week_seconds(now, site.zone), from_opening=True)


def plan_once(site: Site, start: datetime | None = None) -> Plan:
    conditions = conditions_at(site, start)
    require_cover(site, conditions.start, conditions.start + site.control.step * site.control.horizon)
    planner = Planner(site)
    return planner.certify(planner.plan(conditions))
