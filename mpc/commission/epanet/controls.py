"""What a site can take from a model's controls and rules."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from mpc.commission.epanet.model import Control, Model, PumpIs, Status


@dataclass(frozen=True)
class Switch:
    """Rules that open and close a link with one pump."""

    pump: str
    open_while_running: bool


def controls_by_link(model: Model) -> dict[str, list[Control]]:
    found = defaultdict(list)
    for control in model.controls:
        for link in sorted(control.links):
            found[link].append(control)
    return found


def find_switches(model: Model) -> dict[str, Switch]:
    """The links that are open in one state of a pump, closed in the other, and under no other control."""
    switches = {}
    for link, controls in controls_by_link(model).items():
        outcomes: set[tuple[str, bool, Status]] = set()
        for control in controls:
            if not isinstance(when := control.condition, PumpIs) or model.links[link].kind == "pump":
                break
            for actions, running in (
                (control.actions, when.running),
                (control.else_actions, not when.running),
            ):
                outcomes |= {(when.pump, running, act.status) for act in actions if act.link == link}
        else:
            pump = min(outcomes)[0]
            for opens in (True, False):
                if outcomes == {(pump, opens, "open"), (pump, not opens, "closed")}:
                    switches[link] = Switch(pump, opens)
    return switches


def at_start(model: Model, switches: Mapping[str, Switch], stopped: Collection[str]) -> Model:
    """The model with each pipe and valve as the controls leave it at time 0.

    A link that follows a pump counts as open, unless that pump is `stopped` for good and so closes it.
    """
    links = dict(model.links)
    for action in (act for control in model.controls if control.acts_at_start for act in control.actions):
        if (link := links[action.link]).kind != "pump":
            setting = action.setting if action.status == "active" else link.setting
            links[link.id] = replace(link, status=action.status, setting=setting)
    for name, switch in switches.items():
        closed = switch.pump in stopped and switch.open_while_running
        links[name] = replace(links[name], status="closed" if closed else "open")
    return replace(model, links=links)
