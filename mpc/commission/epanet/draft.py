"""A site file in the making: keys with their values and comments."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import tomlkit

from mpc.commission.placeholders import placeholder_comment

Value: TypeAlias = str | int | float | Sequence[float] | Sequence[str] | Mapping[str, "Value"]
WIDTH = 110  # characters in a line
_KEY_WIDTH = 20  # of those, kept for the key before a list


@dataclass
class Table:
    header: str
    remark: str = ""
    values: dict[str, Value] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)

    def set(self, key: str, value: Value, comment: str = "") -> None:
        self.values[key], self.comments[key] = value, comment

    def hold_place(self, key: str, value: float, wanted: str) -> None:
        """A value that only lets the file load."""
        self.set(key, value, placeholder_comment(_toml(value), wanted))

    def lines(self) -> list[str]:
        lines = [*comment_lines(self.remark), self.header]
        for key, value in self.values.items():
            comment = self.comments.get(key)
            lines.append(f"{_key(key)} = {_toml(value)}" + (f"  # {_printable(comment)}" if comment else ""))
        return [line for line in lines if line]


def named(table: str, name: str, remark: str = "") -> Table:
    return Table(f"[{table}.{_key(name)}]", remark)


def inline_list(key: str, tables: Iterable[Table]) -> list[str]:
    """Tables of one array, a line for each. In TOML this must stand before any [table]."""
    return [f"{key} = [", *(f"  {_toml(table.values)}," for table in tables), "]"]


def comment_lines(text: str, bullet: str = "") -> list[str]:
    return textwrap.wrap(
        _printable(text),
        WIDTH,
        initial_indent=f"# {bullet}",
        subsequent_indent="# " + " " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )


def document(blocks: Iterable[Sequence[str]]) -> str:
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def rounded(value: float, digits: int = 6) -> float:
    """To significant digits, which sheds the noise of converting units."""
    return float(f"{value:.{digits}g}") + 0.0


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Value) -> str:
    if isinstance(value, str):
        return tomlkit.string(value).as_string()
    if isinstance(value, int):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, float):
        return repr(rounded(value, 12))
    numbers = ", ".join(map(_toml, value))
    if len(numbers) < WIDTH - _KEY_WIDTH or isinstance(value[0], str):
        return f"[{numbers}]"
    return "[\n" + textwrap.fill(numbers, WIDTH, initial_indent="    ", subsequent_indent="    ") + ",\n]"
