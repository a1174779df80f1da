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
    {"results", "doubts"},
    {"verbs", "gum", "pure"},
    {"fitting", "storage"},
    {"lab", "design", "comparison", "questions", "subgroups"},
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
    text, names = page.read_text("utf-8"), {"__name__": "page"}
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
                printed = [own.split() for own in capsys.readouterr().out.splitlines()]
                assert [own for own in shown.splitlines() if own.split() not in [[], *printed]] == []
    plt.close("all")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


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


def test_imports_point_down_the_layers():
    rank = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    package = ROOT / "src" / "dxunc"
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        tree = ast.parse(path.read_text("utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dxunc"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert rank[name] <= rank[own], f"{path} imports {name}"
