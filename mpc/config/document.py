"""A site file, and the network file beside it, as parsed TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any

from mpc.config.errors import InputError, suggest
from mpc.config.files.text import read_text
from mpc.config.keys.network import NetworkKeys
from mpc.config.reader import Reader

MAX_NETWORK_BYTES = 24 * 2**20
_NETWORK_TABLES = ("pipes", "junctions", "patterns")
MAX_SITE_BYTES = 4 * 2**20
# What a line that is not TOML usually holds, and the remedy for each.
_COMMON_MISTAKES = {
    r"[“”„‘’]": 'Use straight quotes (")',
    r"\xa0": "Replace the non-breaking spaces with ordinary ones",
    r'"[^"]*\\': "Write a Windows path with / or in single quotes",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point",
    r"=\s*[\d.]+\s*(?:ms|s|min|h|d)\b": 'Put a duration in quotes, as in "15min"',
    r"^\s*\[[^\"']*(?:[^\x00-\x7f]|\w \w)": 'Put the name in quotes, as in [wells."Ø 1"]',
}


def read_document(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    return _parsed(read_site_text(path, notes), path)


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError.at(path, "its brackets are nested too deeply", "Correct them") from None
    except ValueError as error:
        raise InputError.at(path, f"not valid TOML: {error}", _remedy(text, str(error))) from None


def read_site_text(path: Path, notes: list[str] | None = None) -> str:
    return read_text(path, max_bytes=MAX_SITE_BYTES, notes=notes)


def _remedy(text: str, complaint: str) -> str:
    number = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    return next(
        (remedy for pattern, remedy in _COMMON_MISTAKES.items() if re.search(pattern, line)),
        "Correct that line",
    )


def include_network_file(reader: Reader) -> None:
    """Adds the tables of `network.file` to the reader's document.

    Its pipes follow the site file's own. Where both files describe a junction, the site file's keys count.
    """
    keys = reader.optional(NetworkKeys, "network")
    if keys is None:
        if "network" in reader.document:
            reader.stop_if_wrong()
        return
    path = reader.resolve(keys.file)

    def read() -> dict[str, Any]:
        return _parsed(read_text(path, max_bytes=MAX_NETWORK_BYTES, notes=reader.notes), path)

    included = Reader(reader.attempt("network.file", read) or {}, path)
    reader.stop_if_wrong()  # without its network, every well would be reported as cut off
    for name in sorted(included.document.keys() - set(_NETWORK_TABLES)):
        included.refuse(name, "this does not belong in a network file", suggest(name, _NETWORK_TABLES))
    own_pipes = reader.raw_listed("pipes")
    tables: dict[str, Any] = {"pipes": [*own_pipes, *included.raw_listed("pipes")]}
    for name in ("junctions", "patterns"):
        merged = tables[name] = dict(included.raw_named(name))
        reader.included_tables |= {f"{name}.{key}" for key in merged.keys() - reader.raw_named(name).keys()}
        for key, own in reader.raw_named(name).items():
            both_tables = isinstance(own, dict) and isinstance(merged.get(key), dict)
            merged[key] = merged[key] | own if both_tables else own
    included.stop_if_wrong()
    reader.document = {**reader.document, **tables}
    reader.included = (keys.file, len(own_pipes))
