"""Whether the loop is healthy, as `/healthz`, the metrics and the page all judge it."""

from mpc.config.site import Site
from mpc.control.status import Status


def stale_after(site: Site) -> float:
    """The age in real seconds at which a scan no longer tells the present."""
    return max(10.0, 3 * site.control.scan)


def is_stale(site: Site, status: Status) -> bool:
    return status.data_age is None or status.data_age > stale_after(site)


def problems(site: Site, status: Status) -> list[str]:
    """In words; none when all is well. Being off or advisory by choice is no problem."""
    found = [status.unhealthy] if status.unhealthy else []
    if status.data_age is None:
        found.append("Nothing has been read from the plant yet")
    elif is_stale(site, status):
        found.append(f"The last data from the plant is {status.data_age:.0f} s old")
    if status.mode == "fallback":
        found.append(f"Fallback: {status.reason}")
    return found
