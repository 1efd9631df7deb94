"""The limits of size that hold for a table in any format."""

from pathlib import Path

from mpc.config.errors import InputError

MAX_TABLE_BYTES = 64 * 2**20
MAX_ROWS = 3_000_000
MAX_COLUMNS = 2000


def check_size(path: Path, *, rows: int = 0, columns: int = 0) -> None:
    if rows > MAX_ROWS:
        cause = f"there are more rows than the limit of {MAX_ROWS:,}"
        raise InputError.at(path, cause, "Use a shorter period")
    if columns > MAX_COLUMNS:
        cause = f"there are {columns} columns, and the limit is {MAX_COLUMNS}"
        raise InputError.at(path, cause, "Remove some")


def check_unpacked(path: Path, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        cause = f"unpacked, the file is larger than the limit of {max_bytes / 2**20:g} MB"
        raise InputError.at(path, cause, "Use a shorter period or fewer columns, or save the table as CSV")
