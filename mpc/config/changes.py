"""How one version of a site differs from another, in the site file's own keys."""

from collections.abc import Iterator
from dataclasses import dataclass

from mpc.config.keys.base import shown
from mpc.config.keys.plant import CONNECTION_KEYS
from mpc.config.site import Site
from mpc.config.tags import Tag

# Each is an axis of the history, of the operator's nodes or of the measurements.
_NAMED_PARTS = {
    "wells": "the wells",
    "pumps": "the pumps in the wells",
    "monitors": "the monitors",
    "tanks": "the tanks",
    "outlets": "the outlets",
    "junctions": "the junctions with a pressure limit",
}


@dataclass(frozen=True)
class Change:
    """One key that differs. `old` or `new` is None where the key is absent."""

    key: str
    old: object
    new: object

    def __str__(self) -> str:
        if self.new is None:
            return f"{self.key} removed"
        if isinstance(self.new, dict | list):
            return f"{self.key} {'added' if self.old is None else 'changed'}"
        return f"{self.key} = {shown(self.new)}" + ("" if self.old is None else f" (was {shown(self.old)})")


def changed_keys(old: Site, new: Site) -> list[Change]:
    return list(_differences("", old.document, new.document))


def _differences(key: str, old: object, new: object) -> Iterator[Change]:
    if old == new:
        return
    if isinstance(new, dict) and isinstance(old, dict | None):
        for name in {**(old or {}), **new}:
            yield from _differences(f"{key}.{name}" if key else name, (old or {}).get(name), new.get(name))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and type(new[0]) is dict:
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(f"{key}[{number}]", *pair)
    else:
        yield Change(key, old, new)


def needing_restart(old: Site, new: Site) -> list[str]:
    """The changes that a running daemon cannot take without a restart."""
    found = [
        f"the names or order of {words}"
        for part, words in _NAMED_PARTS.items()
        if [one.name for one in getattr(old, part)] != [one.name for one in getattr(new, part)]
    ]
    settings = {
        "control.state_dir": (old.state_dir, new.state_dir),
        "history.keep": (old.history.keep, new.history.keep),
        "[operator]": (old.operator, new.operator),
        "[web]": (old.web, new.web),
    }
    if old.plant and new.plant:
        settings |= {f"plant.{k}": (getattr(old.plant, k), getattr(new.plant, k)) for k in CONNECTION_KEYS}
    else:
        settings["[plant]"] = old.plant, new.plant
    found += [key for key, (before, after) in settings.items() if before != after]
    if not found:
        found = sorted({f"the tag {tag.label}" for tag in _control_tags(old) ^ _control_tags(new)})
    return found


def _control_tags(site: Site) -> set[Tag]:
    """The tags by which control is held. The PLC would go on following what we last wrote to an old one."""
    return {tag for tag in site.tags or () if tag.written or tag.signal in ("plant_heartbeat", "clock")}
