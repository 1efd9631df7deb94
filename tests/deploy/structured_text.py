"""Runs function blocks from blark's syntax tree. It knows only what deploy/wellmpc.st uses."""

import operator
from types import SimpleNamespace

from blark import transform as st
from blark.parse import parse_source_code

OPERATORS = {
    "AND": operator.and_,
    "OR": operator.or_,
    "MOD": operator.mod,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<>": operator.ne,
    ">": operator.gt,
    ">=": operator.ge,
    "<=": operator.le,
}
FUNCTIONS = {
    "ABS": abs,
    "MAX": max,
    "LIMIT": lambda low, value, high: min(max(value, low), high),
    "SEL": lambda choice, if_false, if_true: if_true if choice else if_false,
}


class Timer:
    """TON and TOF of IEC 61131-3: Q takes the value `delayed` only once IN has had it for PT."""

    def __init__(self, clock, delayed):
        self.clock, self.delayed = clock, delayed
        self.Q, self.since = False, None

    def __call__(self, IN, PT):
        if self.delayed != IN:
            self.Q, self.since = IN, None
            return
        self.since = self.clock.now if self.since is None else self.since
        if self.clock.now - self.since >= PT:
            self.Q = IN


class Block:
    """An instance. Its variables are attributes, and inputs that a call leaves out keep their values."""

    def __init__(self, definition, clock):
        self._statements = definition.body
        timers = {"TON": True, "TOF": False}
        for item in (item for section in definition.declarations for item in section.items):
            kind = str(item.init.spec.type)
            for declared in item.variables:
                if kind in timers:
                    value = Timer(clock, timers[kind])
                elif item.init.value is None:
                    value = {"BOOL": False, "INT": 0, "REAL": 0.0}[kind]
                else:
                    value = self._value(item.init.value)
                setattr(self, declared.variable.name, value)

    def __call__(self, **inputs):
        for name, value in inputs.items():
            self._assign(name, value)
        self._run(self._statements)
        return self

    def _assign(self, name, value):
        assert hasattr(self, name), f"{name} is not declared"
        setattr(self, name, value)

    def _run(self, body):
        for statement in body.statements:
            if isinstance(statement, st.AssignmentStatement):
                self._assign(statement.variables[0].name, self._value(statement.expression))
            elif isinstance(statement, st.IfStatement):
                branches = (b for b in (statement, *statement.else_ifs) if self._value(b.if_expression))
                if branch := next(branches, statement.else_clause):
                    self._run(branch.statements)
            else:
                inputs = {str(given.name): self._value(given.value) for given in statement.parameters}
                self._value(statement.name)(**inputs)

    def _value(self, node):
        match node:
            case st.BinaryOperation():
                return OPERATORS[node.op](self._value(node.left), self._value(node.right))
            case st.UnaryOperation(op="NOT"):
                return not self._value(node.expr)
            case st.ParenthesizedExpression():
                return self._value(node.expr)
            case st.FunctionCall():
                return FUNCTIONS[node.name.name](*(self._value(given.value) for given in node.parameters))
            case st.MultiElementVariable():
                return getattr(self._value(node.name), node.elements[0].field.name)
            case st.SimpleVariable():
                return getattr(self, node.name)
            case st.Duration():
                return float(node.seconds or 0) + float(node.milliseconds or 0) / 1000
            case st.Boolean():
                return node.value == "TRUE"
        return {st.Integer: int, st.Real: float}[type(node)](node.value)


class Program:
    def __init__(self, text):
        parsed = parse_source_code(text)
        assert parsed.exception is None, parsed.exception
        self._definitions = {str(block.name): block for block in parsed.transform().items}
        self.clock = SimpleNamespace(now=0.0)

    def instance(self, name):
        return Block(self._definitions[name], self.clock)
