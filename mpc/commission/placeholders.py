"""Marks the values in a site file that only let it load. A mark repeats its value, so an edit cancels it."""

import re

_MARKED = re.compile(r"\s*(\w+)\s*=\s*(\S+)\s*# FILL IN \(placeholder: \2\)")
_MARK = re.compile(r"[ \t]+# FILL IN \(placeholder: [^\r]*")


def placeholder_comment(value: str, wanted: str) -> str:
    return f"FILL IN (placeholder: {value}) {wanted}"


def placeholders_in(text: str) -> list[str]:
    """The keys that still hold their placeholder, each with its table."""
    table, found = "", []
    for line in text.splitlines():
        if header := re.match(r"\s*\[(.+)\]\s*(#.*)?$", line):
            table = header[1].replace('"', "")
        elif marked := _MARKED.match(line):
            found.append(f"{table}.{marked[1]}")
    return found


def without_lapsed_marks(text: str) -> str:
    """A site file's text, less the marks of values that have been changed."""
    lines = text.split("\n")
    return "\n".join(line if _MARKED.match(line) else _MARK.sub("", line) for line in lines)
