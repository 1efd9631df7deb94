"""The one place where a user's file becomes text, or is written."""

import os
from contextlib import suppress
from pathlib import Path

from mpc.config.errors import InputError


def read_text(path: Path, *, max_bytes: int) -> str:
    try:
        if path.stat().st_size > max_bytes:
            raise InputError.at(path, f"the file is larger than {max_bytes // 2**20} MB", "Use a smaller one")
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError.at(path, f"cannot be read: {error.strerror}", "Check the path") from None
    except UnicodeDecodeError:
        raise InputError.at(path, "the file is not UTF-8 text", "Save it as UTF-8") from None


def write_file(path: Path, content: str | bytes, *, mode: int = 0o666) -> None:
    """Replace a file whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise InputError.at(path, f"cannot be written: {error.strerror}", "Choose another path") from None
