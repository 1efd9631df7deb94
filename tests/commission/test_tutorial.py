"""The tutorial, run from its page: `sh` blocks are typed, `toml` ones are edits, `text` ones are output."""

import json
import re
import shlex
import signal
import subprocess
import tomllib
from contextlib import ExitStack, chdir

import pytest
import tomlkit
from typer.testing import CliRunner

from mpc.cli.main import build_app
from mpc.config.load import load_site
from tests.support import ROOT, WELLMPC, free_port


class Terminal:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.output, self.events = folder, stack, "", []

    def start(self, line):
        process = subprocess.Popen(
            [*WELLMPC, *shlex.split(line)[1:]], cwd=self.folder, stdout=subprocess.PIPE, text=True
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def type(self, line):
        if line.startswith("cd "):
            self.folder /= line[3:]
        elif not line.startswith("wellmpc "):
            subprocess.run(line, shell=True, cwd=self.folder, check=True)
        elif line.endswith("&"):
            self.output = self.start(line[:-1]).stdout.readline()
        elif line.startswith("wellmpc run "):
            self.run_one_cycle(self.start(line))
        else:
            # In this process, which saves starting Python five times.
            words = shlex.split(line)[1:]
            with chdir(self.folder):
                result = CliRunner().invoke(build_app(words[0]), words, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            self.output = result.stdout

    def run_one_cycle(self, daemon):
        for line in daemon.stdout:
            self.events.append(json.loads(line))
            if self.events[-1]["event"] == "cycle":
                daemon.send_signal(signal.SIGINT)
        assert daemon.wait() == 0

    def edit(self, keys):
        def enter(table, changes):
            for key, value in changes.items():
                if isinstance(value, dict):
                    enter(table[key], value)
                else:
                    table[key] = value

        path = self.folder / "site.toml"
        enter(document := tomlkit.parse(path.read_text(encoding="utf-8")), tomllib.loads(keys))
        path.write_text(tomlkit.dumps(document), encoding="utf-8")


def test_tutorial_leads_from_an_epanet_model_to_advisory_mode(tmp_path):
    page = (ROOT / "docs/guide/tutorial.md").read_text(encoding="utf-8")
    page = page.replace(":4840", f":{free_port()}").replace(":8080", ":0")
    (checkout := tmp_path / "checkout").mkdir()
    (checkout / "docs").symlink_to(ROOT / "docs")
    with ExitStack() as stack:
        terminal = Terminal(checkout, stack)
        for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
            if kind == "sh":
                for command in re.findall(r"[^\n]*<<'END'\n.*?\nEND|[^\n]+", block, re.DOTALL):
                    terminal.type(command)
            elif kind == "toml":
                terminal.edit(block)
            else:
                for line in block.splitlines():
                    assert " ".join(line.split()) in " ".join(terminal.output.split())

    site = load_site(terminal.folder / "site.toml")
    assert site.aquifer.transmissivity == pytest.approx(0.008, rel=0.02)
    assert site.aquifer.storativity == pytest.approx(0.0004, rel=0.05)
    cycle = next(event for event in terminal.events if event["event"] == "cycle")
    assert cycle["mode"] == "advisory"
    assert set(cycle["settings"]) == {"W1", "W2", "W3", "W4"}
    raised, cleared = (
        {event["kind"] for event in terminal.events if event["event"] == name}
        for name in ("alarm", "alarm_cleared")
    )
    assert raised <= cleared
