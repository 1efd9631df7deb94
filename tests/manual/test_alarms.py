"""The page of alarms, and the list of limits, against the kinds in the source."""

import ast

from mpc.planning.limits.kinds import KINDS, PUMP_RULES
from tests.manual.pages import code_in, rows, sections, text_of
from tests.support import ROOT

# Where an alarm's kind is written out: the call, which of its arguments, and what is put in front.
# Or it is the first entry of each row in a loop `for kind, ... in`.
NAMED_IN = {"Finding": (0, ""), "ReloadRefused": (0, ""), "_fail": (1, ""), "Sensors": (0, "bad_")}


def first_column(page, heading):
    return {name for row in rows(sections(text_of(page))[heading]) for name in code_in(row[0])}


def written_kinds(node):
    match node:
        case ast.Call(func, args) if (name := ast.unparse(func).rpartition(".")[2]) in NAMED_IN:
            position, prefix = NAMED_IN[name]
            match args[position:]:
                case [ast.Constant(str(kind)), *_]:
                    yield prefix + kind.replace(" ", "_")
                case [ast.JoinedStr([ast.Constant(str(start)), _]), *_] if name == "Finding":
                    yield f"{start}KIND"
        case ast.For(ast.Tuple([ast.Name("kind"), *_]), ast.Tuple(entries)):
            yield from (entry.elts[0].value for entry in entries)


def test_the_page_has_exactly_the_alarms_that_can_be_raised():
    files = [path for layer in ("control", "daemon") for path in (ROOT / "mpc" / layer).rglob("*.py")]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    raised = {kind for node in nodes for kind in written_kinds(node)}
    raised |= {kind.alarm for kind in KINDS.values() if kind.alarm}
    assert first_column("reference/alarms.md", "Alarms") == raised


def test_every_kind_of_limit_is_listed():
    assert {*KINDS, *PUMP_RULES} <= first_column("reference/json.md", "Kinds of limit")
