"""Advice in a message must name an option that exists."""

import ast
import re
from pathlib import Path

import typer

from synthrain.cli import app

ROOT = Path(__file__).parents[2]
# A stand-in within a sentence on study keys, and an option of a benchmark.
NO_OPTIONS = {"--some-option", "--presets"}


def options_of(*commands):
    known = typer.main.get_command(app).commands
    parameters = [each for name in commands or known for each in known[name].params]
    return {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)} | {"--help"}


def advised_in(*folders):
    found = set()
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                # A flag that ends in a hyphen is completed by the program.
                found |= set(re.findall(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*(?![\w-])", node.value))
    return found - NO_OPTIONS


def test_each_command_has_the_options_that_its_own_messages_advise():
    assert not advised_in("synthrain", "estimators") - options_of() - {"--version"}
    assert not advised_in("synthrain/realdata/mapping") - options_of("estimate")
    assert not advised_in("synthrain/realdata/validation") - options_of("validate")
    readers = advised_in("synthrain/files/gauges", "synthrain/files/grids", "synthrain/files/time")
    assert not readers - (options_of("inspect") & options_of("estimate") & options_of("validate"))
    assert not advised_in("synthrain/realdata/designing") - options_of("design")
    assert not advised_in("synthrain/realdata/twinning") - options_of("twin")
