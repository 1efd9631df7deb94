"""Validates a site file table by table, so that one mistake hides no other."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from mpc.config.errors import InputError, Mistake, suggest
from mpc.config.files.summary import FileSummary
from mpc.config.keys.base import Keys, mistakes_in, shown

KeysT = TypeVar("KeysT", bound=Keys)
ReadT = TypeVar("ReadT")

MAX_NAME_LENGTH = 100


def raw_key(raw: object, key: str) -> object:
    """A key's value in a table that is not yet validated, and may be no table."""
    return raw.get(key) if isinstance(raw, dict) else None


class Reader:
    """Holds the parsed TOML. Each method returns what was valid, and notes the rest in `mistakes`."""

    def __init__(self, document: Mapping[str, Any], path: Path) -> None:
        self.document = document
        self.path = path
        self.mistakes: list[Mistake] = []
        self.notes: list[str] = []
        self.doubts: list[Mistake] = []
        self.files: dict[str, FileSummary] = {}
        # The network file, and how many pipes come before its own.
        self.included: tuple[str, int] | None = None
        self.included_tables: set[str] = set()  # such as junctions.A, where only that file has it

    def refuse(self, place: str, cause: str, remedy: str) -> None:
        self.mistakes.append(Mistake(place, cause, remedy))

    def pipe_place(self, index: int) -> str:
        """Where the user finds a pipe."""
        name = raw_key(self.raw_listed("pipes")[index], "name")
        file, before = self.included if self.included and index >= self.included[1] else ("", 0)
        place = f"pipes[{index - before + 1}]{f' ({name})' if isinstance(name, str) and name else ''}"
        return f"{file}: {place}" if file else place

    def named_place(self, table: str, name: str) -> str:
        """Where the user finds a named table."""
        place = f"{table}.{name}"
        return f"{self.included[0]}: {place}" if self.included and place in self.included_tables else place

    def resolve(self, file: str) -> Path:
        """A data file's path. The site file may have been written on Windows."""
        return self.path.absolute().parent / file.replace("\\", "/")

    def attempt(self, place: str, read: Callable[[], ReadT]) -> ReadT | None:
        """What `read` makes of another file. Its mistakes join the site file's."""
        try:
            return read()
        except InputError as error:
            self.mistakes += [Mistake(f"{place}: {m.place}", m.cause, m.remedy) for m in error.mistakes]
            return None

    def from_file(self, place: str, read: Callable[[], tuple[ReadT, FileSummary]]) -> ReadT | None:
        """What `read` makes of a data file. How it was summary is kept."""
        if (both := self.attempt(place, read)) is None:
            return None
        result, summary = both
        self.files[place] = summary
        self.notes += summary.notes
        self.doubts += [Mistake(f"{place}: {m.place}", m.cause, m.remedy) for m in summary.warnings]
        return result

    def stop_if_wrong(self) -> None:
        if self.mistakes:
            distinct = dict.fromkeys(self.mistakes)
            raise InputError(Mistake(f"{self.path}: {m.place}", m.cause, m.remedy) for m in distinct)

    def validate(self, keys: type[KeysT], raw: object, place: str) -> KeysT | None:
        try:
            return keys.model_validate(raw)
        except ValidationError as failure:
            self.mistakes += mistakes_in(keys, failure, place)
            return None

    def table(self, keys: type[KeysT], name: str) -> KeysT | None:
        """A table that counts as empty when it is absent."""
        return self.validate(keys, self.document.get(name, {}), name)

    def optional(self, keys: type[KeysT], name: str) -> KeysT | None:
        return self.table(keys, name) if name in self.document else None

    def raw_named(self, name: str) -> dict[str, Any]:
        entries = self.document.get(name, {})
        if isinstance(entries, dict):
            return entries
        self.refuse(name, "this is not a set of named tables", f"Write each as [{name}.NAME]")
        return {}

    def raw_listed(self, name: str) -> list[Any]:
        entries = self.document.get(name, [])
        if isinstance(entries, list):
            return entries
        self.refuse(name, "this is not a list of tables", f"Begin each with [[{name}]], in double brackets")
        return []

    def named(
        self, keys: type[KeysT], name: str, only: Callable[[object], bool] = lambda _: True
    ) -> dict[str, KeysT]:
        """Validate each `[name.NAME]` table for which `only` is true."""
        valid = {}
        for key, raw in self.raw_named(name).items():
            if not key.strip() or len(key) > MAX_NAME_LENGTH or re.search(r"[\x00-\x1f\x7f-\x9f]", key):
                remedy = f"Use 1 to {MAX_NAME_LENGTH} printable characters"
                self.refuse(name, f"{shown(key)} cannot be a name", remedy)
            elif only(raw) and (entry := self.validate(keys, raw, self.named_place(name, key))) is not None:
                valid[key] = entry
        return valid

    def listed(self, keys: type[KeysT], name: str) -> list[KeysT]:
        """Validate each `[[name]]` table."""
        entries = (self.validate(keys, raw, f"{name}[{n}]") for n, raw in enumerate(self.raw_listed(name), 1))
        return [entry for entry in entries if entry is not None]

    def check_name(self, place: str, name: object, kind: str, known: Iterable[str]) -> None:
        names = list(known)
        if isinstance(name, str) and name not in names:
            self.refuse(place, f"there is no {kind} named '{name}'", suggest(name, names))
