"""Whether the loop is healthy, as `/healthz`, the metrics and the page all judge it."""

from mpc.config.site import Site
from mpc.control.status import Status


def problems(site: Site, status: Status) -> list[str]:
    """What is wrong, in words; nothing when all is well. Being off or advisory by choice is no problem."""
    found = [status.unhealthy] if status.unhealthy else []
    if status.data_age is None:
        found.append("Nothing has been read from the plant yet")
    elif site.is_stale(status.data_age):
        found.append(f"The last data from the plant is {status.data_age:.0f} s old")
    if status.mode == "fallback":
        found.append(f"Fallback: {status.reason}")
    return found
