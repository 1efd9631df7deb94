"""An .inp file's text, cleaned for EPANET's parser, and the parser's errors with their line numbers."""

import re
from dataclasses import dataclass
from pathlib import Path

from mpc.config.errors import InputError, Mistake
from mpc.config.files.text import read_text

MAX_INP_BYTES = 64 * 2**20
MAX_ERRORS = 20  # that are shown; later ones mostly follow from the first
_MAX_ID, _MAX_LINE = 31, 1000  # characters: what EPANET reads
_SUMMARY_ERROR = "200"  # says only that there are other errors

_ELEMENTS = ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "PATTERNS", "CURVES")
_HYDRAULIC = (
    *_ELEMENTS,
    *("CONTROLS", "RULES", "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS", "ENERGY", "TIMES", "OPTIONS"),
    *("COORDINATES", "END"),
)
# Nothing here bears on flows, so a fault in these sections need not stop an import.
_OTHER = (
    *("TITLE", "BACKDROP", "VERTICES", "LABELS", "TAGS", "REPORT", "ROUGHNESS"),
    *("QUALITY", "SOURCES", "REACTIONS", "MIXING"),
)
# Other files that EPANET would open, and water quality.
_IGNORED_OPTION = re.compile(r"\s*(HYDR|MAP|QUAL)", re.IGNORECASE)


@dataclass(frozen=True)
class Inp:
    path: Path
    lines: tuple[str, ...]  # one for each of the file's, blank where EPANET need not read it
    title: str
    map_unit: str
    unknown_sections: tuple[str, ...]
    codec: str

    def encoded(self) -> bytes:
        return "\n".join([*self.lines, ""]).encode(self.codec)

    def decoded(self, name: str) -> str:
        """An id as the toolkit returns it, in the file's own letters."""
        return name.encode(errors="surrogateescape").decode(self.codec, errors="replace")


def read_inp(path: Path) -> Inp:
    if path.suffix.lower() == ".net":
        remedy = "Open it in EPANET and use File > Export > Network to get an .inp file"
        raise InputError.at(path, "this is EPANET's binary project file", remedy)
    section = ""
    lines: list[str] = []
    bodies: dict[str, list[str]] = {}
    for raw in re.split(r"\r\n|\r|\n", read_text(path, max_bytes=MAX_INP_BYTES)):
        line = _tidied(raw)
        if header := re.match(r"\s*\[\s*([^\]]*?)\s*\]", line):
            section = header[1].upper()
            bodies.setdefault(section, [])
            line = f"[{section}]"
        elif line.strip() and section:
            bodies[section].append(line.strip())
            _check_line(f"{path}: line {len(lines) + 1}", line, section)
        ignored = section not in _HYDRAULIC or (section == "OPTIONS" and _IGNORED_OPTION.match(line))
        lines.append("" if ignored else line)
        if section == "END":
            break
    if not any(bodies.get(name) for name in ("PIPES", "PUMPS", "VALVES")):
        cause = "this is not an EPANET network: it has no [PIPES], [PUMPS] or [VALVES]"
        raise InputError.at(path, cause, "Give the .inp file that EPANET exports")
    units = [line.upper().split() for line in bodies.get("BACKDROP", [])]
    return Inp(
        path=path,
        lines=tuple(lines),
        title=next(iter(bodies.get("TITLE", [])), ""),
        map_unit=next((words[-1] for words in units if words[0] == "UNITS"), "NONE"),
        unknown_sections=tuple(n for n, body in bodies.items() if body and n not in (*_HYDRAULIC, *_OTHER)),
        codec=_narrowest_codec("".join(lines)),
    )


def _tidied(line: str) -> str:
    """Without its comment. EPANET once took ids with spaces in quotes, and no longer does."""
    line = re.sub(r"[\s\x00-\x1f]", " ", line.partition(";")[0])
    return re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(" ", "_"), line).rstrip()


def _check_line(place: str, line: str, section: str) -> None:
    """EPANET refuses these without saying why, or reads them wrongly."""
    if section in _HYDRAULIC and len(line) > _MAX_LINE:
        raise InputError.at(place, f"the line is longer than {_MAX_LINE} characters", "Split it")
    if section in _ELEMENTS and len(name := line.split()[0]) > _MAX_ID:
        raise InputError.at(place, f"the id {name} is longer than EPANET's {_MAX_ID} letters", "Shorten it")


def _narrowest_codec(text: str) -> str:
    """EPANET counts an id's length in bytes."""
    try:
        text.encode("cp1252")
    except UnicodeEncodeError:
        return "utf-8"
    return "cp1252"


def parser_errors(inp: Inp, report: bytes, fallback: str) -> InputError:
    """The errors in EPANET's report, each with the number of the line that it quotes."""
    numbers = {" ".join(line.split()): n for n, line in reversed(list(enumerate(inp.lines, 1))) if line}
    errors = re.findall(r"Error (\d+): *([^\n]*)\n(?=([^\n]*))", report.decode(inp.codec, errors="replace"))
    errors = [error for error in errors if error[0] != _SUMMARY_ERROR]
    mistakes = []
    for code, cause, quoted in errors[:MAX_ERRORS]:
        number = numbers.get(" ".join(quoted.split()))
        comma = re.search(r"value -?\d+,\d", cause)
        mistakes.append(
            Mistake(
                f"{inp.path}: line {number}" if number else str(inp.path),
                f"EPANET's error {code}: {cause.strip().rstrip(':.')}",
                "Write numbers with a decimal point"
                if comma
                else "Correct it, so that EPANET opens the file",
            )
        )
    if len(errors) > MAX_ERRORS:
        cause = f"there are {len(errors) - MAX_ERRORS} more errors"
        mistakes.append(Mistake(str(inp.path), cause, "Correct those above first"))
    if not mistakes:
        return InputError.at(inp.path, f"EPANET cannot read it ({fallback})", "Export it from EPANET again")
    return InputError(mistakes)
