"""Settings that are each valid, but cannot work together."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from mpc.config.coverage import file_series
from mpc.config.errors import Mistake
from mpc.config.series import Constant
from mpc.config.site import STORAGE, Site
from mpc.units import HOUR, format_duration

_SCANS_PER_WATCHDOG = 2  # so that one late scan does not hand control back
_EVERY_ADDRESS = ("0.0.0.0", "::")


def conflicts(site: Site) -> list[Mistake]:
    return [*_times(site), *_flows(site), *_tanks(site), *_ports(site), *_empty_demands(site)]


def _times(site: Site) -> Iterator[Mistake]:
    if site.plant is None:
        return
    control, safety = site.control, site.safety
    scan, step, watchdog = map(format_duration, (control.scan, control.step, safety.watchdog))
    if _SCANS_PER_WATCHDOG * control.scan > safety.watchdog:
        cause = f"a heartbeat every {scan} cannot hold safety.watchdog, which is {watchdog}"
        yield Mistake(
            "control.scan", cause, "Scan at least twice in that time, or lengthen it here and in the PLC"
        )
    if control.scan > control.step:
        cause = f"{scan} is longer than control.step, {step}, so steps would pass without a plan"
        yield Mistake("control.scan", cause, "Shorten it")
    for key, seconds, what in (
        ("ramp", safety.ramp, "a pump's way to full speed"),
        ("start_interval", safety.start_interval * (len(site.pumps) - 1), "starting all pumps"),
    ):
        if seconds > control.step:
            cause = f"{what} takes {format_duration(seconds)}, and a plan holds for control.step, {step}"
            yield Mistake(f"safety.{key}", cause, "Shorten it, or lengthen the step")


def _flows(site: Site) -> Iterator[Mistake]:
    """Flow limits that no pump can keep.

    A limit of 0 is no conflict: it takes wells out of use on purpose.
    """
    for pump in site.pumps:
        if 0 < pump.max_flow < pump.type.min_flow:
            least = f"pumps.{pump.type.name}.min_flow_m3_h, {pump.type.min_flow * HOUR:g}"
            cause = f"{pump.max_flow * HOUR:g} is below {least}, so that pump can never run"
            yield Mistake(f"wells.{site.wells[pump.well].name}.max_flow_m3_h", cause, "Correct one of them")
    for group in site.groups:
        lowest = min(pump.type.min_flow for pump in site.pumps if pump.well in group.wells)
        if isinstance(group.max_flow, Constant) and 0 < group.max_flow.value < lowest:
            cause = f"{group.max_flow.value * HOUR:g} is below the min_flow_m3_h of each of its pumps"
            yield Mistake(f"groups.{group.name}.max_flow_m3_h", cause, "None can run: correct one of them")


def _tanks(site: Site) -> Iterator[Mistake]:
    measured = {tag.index for tag in site.tags or () if tag.field == "volume"}
    for index, tank in enumerate(site.tanks):
        short_form = tank.name == STORAGE and tank.area is None
        table, unit = (STORAGE, "m3") if short_form else (f"tanks.{tank.name}", "level_m")
        if tank.final_volume < tank.min_volume:
            cause = f"the end of each plan is asked to be below min_{unit}, which no plan may go under"
            yield Mistake(f"{table}.final_{unit}", cause, f"Set it to min_{unit} or more")
        if site.plant and site.control.mode == "auto" and index not in measured:
            tag = "plant.storage" if short_form else "plant.tanks.level"
            cause = 'control.mode is "auto", but control is never taken without a tag for this tank'
            yield Mistake(table, cause, f"Add {tag}")


def _ports(site: Site) -> Iterator[Mistake]:
    endpoints = {
        f"{table}.endpoint": urlsplit(keys.endpoint)
        for table, keys in (("plant", site.plant), ("operator", site.operator))
        if keys
    }
    addresses = {key: (parts.hostname, parts.port) for key, parts in endpoints.items()}
    addresses |= {"web.listen": site.web.address} if site.web else {}
    earlier: dict[str, tuple[str | None, int | None]] = {}
    for key, (host, port) in addresses.items():
        for other, (other_host, other_port) in earlier.items():
            both_ours = other != "plant.endpoint"
            overlap = host == other_host or (both_ours and {host, other_host} & set(_EVERY_ADDRESS))
            if port and port == other_port and overlap:
                yield Mistake(key, f"{other} has the same address and port", "Give each its own port")
        earlier[key] = host, port


def _empty_demands(site: Site) -> Iterator[Mistake]:
    for series in file_series(site):
        if series.source.kind == "demand" and not series.failure and not series.values.any():
            cause = f"every value in {series.source.path.name} is 0, so no water is planned for it"
            yield Mistake(
                series.source.place, cause, "Check the file; if 0 is meant, write it in the site file"
            )
