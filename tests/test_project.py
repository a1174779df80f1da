"""The docs' and examples' code runs, and imports point one way."""

import ast
import doctest
import importlib
import os
import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dxunc as dx
from dxunc.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    {"checks", "text", "_version"},
    {"reading"},
    {"propagation"},
    {"model", "examples"},
    {"engine"},
    {"grid"},
    {"results", "doubts", "subgroups"},
    {"verbs", "gum"},
    {"fitting", "storage"},
    {"lab", "design", "comparison", "questions", "pure", "subgroups.adjusted", "subgroups.pooled"},
    {"sweeps"},
    {"catalogue"},
    {"plot", "tables", "reporting"},
    {"cli", "explorer", "__main__", "__init__"},
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_a_page_runs(page, tmp_path, monkeypatch, capsys):
    """`python` blocks run in order, `pycon` blocks as doctests, and `console` blocks as commands that print so."""
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    names = {"__name__": "page"}
    for kind, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if kind == "python":
            exec(code, names)
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed == 0
            names = test.globs
        elif kind == "toml":
            Path("study.toml").write_text(code, "utf-8")
        elif kind == "console":
            for line, shown in re.findall(r"^\$ dxunc (.*)\n([^$]*)", code.replace("\\\n", " "), re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line
                printed = [row.split() for row in capsys.readouterr().out.splitlines()]
                assert [row for row in shown.splitlines() if row.split() not in [[], *printed]] == []
    plt.close("all")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_readmes_commands_and_rows_stand_where_they_are_run():
    """Only `console` blocks are checked against what is printed. The explorer serves, and has its own tests."""
    blocks = re.findall(r"```(\w*)\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    others = "".join(code for kind, code in blocks if kind != "console")
    assert re.findall(r"^(?:\S*/)?dxunc (?!explore).*", others, re.MULTILINE) == []
    assert {kind for kind, _ in blocks} <= {"sh", "console", "python", "pycon", "toml"}
    assert any(re.search(r"^\w\S* +\d\.\d+ ", code, re.MULTILINE) for kind, code in blocks if kind == "console")


@pytest.mark.parametrize("module", ["dxunc.verbs.calls", "dxunc.gum.propagate"])
def test_docstrings(module):
    failed, tried = doctest.testmod(importlib.import_module(module))
    assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
@pytest.mark.slow
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    assert capsys.readouterr().out
    assert len(os.listdir(tmp_path)) == {"tr28_figures": 8, "tr26_figures": 12}.get(script.stem, 0)


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for name in dx.__all__:
        assert getattr(dx, name) is not None
        assert f"dx.{name}" in reference


def layer_of(parts):
    """The number of a module's layer, from its own entry or else its package's."""
    rank = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    return rank.get(".".join(parts[:2]), rank[parts[0]])


def test_imports_point_down_the_layers():
    package = ROOT / "src" / "dxunc"
    upward = []
    for path in package.rglob("*.py"):
        layer = layer_of(path.relative_to(package).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dxunc"):
                imported = ([*node.module.split(".")[1:], alias.name] for alias in node.names)
                upward += [f"{path.name} imports {'.'.join(parts)}" for parts in imported if layer_of(parts) > layer]
    assert upward == []
