"""Which headings the entries of `--map` name."""

from collections.abc import Iterable, Mapping

from mpc.config.errors import InputError, Mistake, suggest
from mpc.config.files.tables.headings import plain, without_unit
from mpc.config.keys.base import shown


class ColumnMap:
    """An entry names a heading whole or, if there is none such, without the unit in its brackets."""

    def __init__(self, mapping: Mapping[str, str]) -> None:
        self._targets = {plain(name): target for name, target in mapping.items()}
        self._unmatched = {plain(name): name for name in mapping}
        self.names = list(self._targets)
        self.seen: dict[str, None] = {}  # every heading and tag name that was looked up, in order

    def targets(self, headings: Iterable[str]) -> dict[str, str]:
        """The meaning that is given to each of these headings that has one."""
        whole = {heading: plain(heading) for heading in headings}
        self.seen |= dict.fromkeys(whole)
        short = self._targets.keys() - whole.values()
        found = {}
        for heading, name in whole.items():
            if name in self._targets or (name := without_unit(heading)) in short:
                found[heading] = self._targets[name]
                self._unmatched.pop(name, None)
        return found

    def names_whole(self, heading: str) -> bool:
        return plain(heading) in self._targets

    def check_all_matched(self) -> None:
        if self._unmatched:
            raise InputError(
                Mistake("--map", f"there is no heading {shown(name)}", suggest(name, self.seen))
                for name in self._unmatched.values()
            )
