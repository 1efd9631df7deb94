"""The one place where a user's file becomes text, or is written."""

import codecs
import os
import re
import stat
from contextlib import suppress
from pathlib import Path

from mpc.config.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    OLD_WORKBOOK: "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "a compressed archive",
    b"%PDF": "a PDF document",
    b"SQLite format 3": "a database",
}
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1257", "cp850", "mac_roman", "cp932", "gbk", "cp949"]
# What text in another code page looks like when it is read as Western European.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d][¹³¿£¥¾¯¸›†‡ˆ˜‚„ƒ][^\W\d]|[\x80-\x9f]")


def read_text(path: Path, *, max_bytes: int, notes: list[str] | None = None) -> str:
    """A file as Windows, a spreadsheet or anything else saved it. A guessed code page is added to `notes`."""
    return decode_text(path, read_bytes(path, max_bytes), notes)


def decode_text(path: Path, data: bytes, notes: list[str] | None) -> str:
    encoding = _marked_encoding(data)
    if encoding is None:
        _refuse_binary(path, data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            cause = f"the file begins as {encoding.upper()} but is damaged at byte {error.start}"
            raise InputError.at(path, cause, "Save it again, as UTF-8") from None
        text, encoding = _decode_legacy(data)
        if notes is not None:
            notes.append(
                f"{path.name} is not UTF-8 and was read as {encoding}; if names look wrong, save it as UTF-8."
            )
    # Files joined end to end keep their marks, and old programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError.at(path, "this is not a text file", "Save it as text, in UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError.at(path, f"this is {kind}", "Name a file")
        if status.st_size > max_bytes:
            cause = f"the file is larger than the limit of {max_bytes / 2**20:g} MB"
            raise InputError.at(path, cause, "Use a smaller one")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError.at(path, f"cannot be read: {reason}", "Check the path") from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of digits and Latin letters is zero.
    even, odd = data[:2000:2], data[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _refuse_binary(path: Path, data: bytes) -> None:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError.at(
                path, f"this is {kind}, not a text file", "Save or unpack its content as CSV or text"
            )
    if 0 in data[:2000].rstrip(b"\x00"):
        raise InputError.at(path, "this is not a text file", "Save it as text, in UTF-8")


def _decode_legacy(data: bytes) -> tuple[str, str]:
    """A UTF-8 file that was edited with an older program keeps its letters; the others have a code page."""
    sample = data[: 2**20].decode(errors="replace")
    stray = sample.count("\ufffd")
    if len(re.findall(r"[\xa0-\u017f]", sample)) >= max(stray, 1):
        escaped = data.decode(errors="surrogateescape")
        western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        return escaped.translate(western), "UTF-8 mixed with cp1252"
    encoding = _code_page(data)
    return data.decode(encoding, errors="replace"), encoding


def _code_page(data: bytes) -> str:
    """Western European unless that reads badly: a few accented names are too little for statistics."""
    sample = b"\n".join([line[:400] for line in data[: 2**22].splitlines() if not line.isascii()][:200])
    with suppress(UnicodeDecodeError):
        if not _NOT_WESTERN.search(sample.decode("cp1252")):
            return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_OTHER_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def write_file(path: Path, content: str | bytes, *, mode: int = 0o666) -> None:
    """Replace a file whole or not at all."""
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on some bad names
        raise InputError.at(path, "cannot be written: it is a folder", "Name a file")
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
