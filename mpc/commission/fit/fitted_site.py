"""Writes fitted values into a copy of the site file, with its comments and layout kept."""

import os
import tomllib
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from mpc.commission.fit.parameters import REST_HEAD
from mpc.commission.fit.result import Fit
from mpc.commission.placeholders import without_lapsed_marks
from mpc.config.document import read_site_text
from mpc.config.files.text import write_file
from mpc.config.load import parse_site
from mpc.config.site import Site


def write_fitted(site: Site, fit: Fit, out: Path) -> None:
    document = tomlkit.parse(read_site_text(site.path))
    for estimate in fit.estimates:
        parameter = estimate.parameter
        if estimate.value != parameter.written:
            table: Any = document
            for name in parameter.tables:
                table = table[name]
            is_level = parameter.key == REST_HEAD
            table[parameter.key] = (
                round(estimate.value, 4) if is_level else float(f"{round(estimate.value, 15):.6g}")
            )
    if out.parent.resolve() != site.path.parent.resolve():
        _repoint(document, site.path.parent, out.parent)
    text = without_lapsed_marks(tomlkit.dumps(document))
    if out.parent.is_dir():
        parse_site(tomllib.loads(text), out)
    # The copy is as private as its source.
    write_file(out, text, mode=site.path.stat().st_mode & 0o666 | 0o200)


def _repoint(part: object, old: Path, new: Path) -> None:
    """Paths are relative to the site file, so in another folder they must lead back to the same files."""
    if isinstance(part, list):
        for item in part:
            _repoint(item, old, new)
    elif isinstance(part, MutableMapping):
        for key, value in list(part.items()):
            if not isinstance(value, str):
                _repoint(value, old, new)
            elif _is_path_key(key) and not (path := Path(value.replace("\\", "/"))).is_absolute():
                part[key] = Path(os.path.relpath((old / path).resolve(), new.resolve())).as_posix()


def _is_path_key(key: str) -> bool:
    return key.rpartition("_")[2] in ("file", "dir", "certificate", "key")
