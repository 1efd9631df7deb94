"""The page of alarms, and the list of limits, against the kinds in the source."""

import ast

from mpc.control.estimation.sensors import Signal
from mpc.planning.limits.kinds import KINDS, PUMP_RULES
from mpc.studies import broken_limits
from tests.manual.pages import code_in, rows, sections, text_of
from tests.support import ROOT


def first_column(page, heading):
    return {name for row in rows(sections(text_of(page))[heading]) for name in code_in(row[0])}


def written_kinds(node):
    """The ways in which the source writes out an alarm's kind."""
    match node:
        case ast.Call(ast.Name("Finding" | "ReloadRefused"), [ast.Constant(kind), *_]):
            yield kind
        case ast.Call(ast.Name("Finding"), [ast.JoinedStr([ast.Constant(start), _]), *_]):
            yield f"{start}KIND"
        case ast.Call(ast.Attribute(attr="_suspend"), [_, ast.Constant(kind), *_]):
            yield kind
        case ast.For(ast.Tuple([ast.Name("kind"), *_]), ast.Tuple(entries)):
            yield from (entry.elts[0].value for entry in entries)


def test_the_page_has_exactly_the_alarms_that_can_be_raised():
    files = [path for layer in ("control", "daemon") for path in (ROOT / "mpc" / layer).rglob("*.py")]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    raised = {kind for node in nodes for kind in written_kinds(node)}
    raised |= {kind.alarm for kind in KINDS.values() if kind.alarm}
    raised |= {f"bad_{signal.replace(' ', '_')}" for signal in Signal}
    assert first_column("reference/alarms.md", "Alarms") == raised


def test_every_kind_of_limit_is_listed():
    assert {*KINDS, *PUMP_RULES} <= first_column("reference/json.md", "Kinds of limit")
    assert {kind.limit for kind in broken_limits.KINDS} <= first_column("reference/json.md", "`simulate`")
