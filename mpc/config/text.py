"""The one place where a user's file becomes text."""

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
