"""The last good values of each series file, kept on disk so that they outlive a restart."""

import hashlib
import io
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from mpc.config.errors import InputError
from mpc.config.file_series import FileSeries, Source
from mpc.config.files.text import write_file


class LastGood:
    """A folder of copies. One that cannot be written or read is no failure, since the file is still there."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, source: Source) -> Path:
        return self._folder / f"{hashlib.sha256(source.place.encode()).hexdigest()[:16]}.npz"

    def save(self, series: FileSeries) -> None:
        content, read_as = io.BytesIO(), series.source.identity
        np.savez(content, starts=series.starts, ends=series.ends, values=series.values, read_as=read_as)
        with suppress(OSError, InputError):
            self._folder.mkdir(parents=True, exist_ok=True)
            write_file(self._path(series.source), content.getvalue())

    def load(self, source: Source) -> FileSeries | None:
        """The copy of a series, or None if there is none from the same file read in the same way."""
        damage = (OSError, ValueError, KeyError, EOFError, BadZipFile, NotImplementedError, RuntimeError)
        with suppress(*damage), self._path(source).open("rb") as file, np.load(file) as saved:
            if saved["read_as"] == source.identity:
                return FileSeries(saved["starts"], saved["ends"], saved["values"], source)
        return None
