"""The manual's commands against the argument parser."""

import re
import shlex

import pytest
import typer

from mpc.cli.main import build_app
from tests.manual.pages import PAGES, code_in, sections, text_of

COMMANDS = typer.main.get_command(build_app()).commands


def options_of(*names):
    return {flag for name in names for one in COMMANDS[name].params for flag in one.opts if flag[:2] == "--"}


def test_the_reference_has_each_command_with_exactly_its_options():
    found = []
    for heading, text in sections(text_of("reference/commands.md")).items():
        if names := [usage.split()[0] for usage in code_in(heading)]:
            written = set(re.findall(r"--[a-z-]+", " ".join(code_in(text))))
            assert written == options_of(*names) - {"--json"}, heading
            found += names
    assert sorted(found) == sorted(COMMANDS)
    assert {name for name in COMMANDS if "--json" not in options_of(name)} == {"run", "plant"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_use_commands_and_options_that_exist(page):
    text = page.read_text(encoding="utf-8")
    for line in re.findall(r"(?:^|`)wellmpc ([a-z][^`\n&|]*)", text, flags=re.MULTILINE):
        name, *words = shlex.split(line, comments=True)
        assert {word for word in words if word.startswith("--")} <= options_of(name), line
