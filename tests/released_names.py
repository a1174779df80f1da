"""The public surface of dxunc, one promise a line. At a release, run this file to add to the stored list."""

import argparse
import dataclasses
import importlib
import inspect
from pathlib import Path

STORED = Path(__file__).parent / "data" / "released_names.txt"
MODULES = ["dxunc", *(f"dxunc.{name}" for name in ("design", "lab", "plot", "pure", "tables", "examples"))]
PLAIN = (bool, int, float, str, tuple, type(None))


def _is_plain(default):
    return type(default) in PLAIN or isinstance(default, str)


def _arguments(name, function):
    """`f(x)` can be given by name, `f(2: x)` as the third argument, and `f(x=1)` has that default."""
    try:
        parameters = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
    except (TypeError, ValueError):
        return
    for place, own in enumerate(parameters):
        if own.kind in (own.VAR_POSITIONAL, own.VAR_KEYWORD):
            yield f"{name}({'*' * (1 + (own.kind == own.VAR_KEYWORD))})"
        elif not own.name.startswith("_"):
            if own.kind != own.POSITIONAL_ONLY:
                yield f"{name}({own.name})"
            if own.kind != own.KEYWORD_ONLY:
                yield f"{name}({place}: {own.name})"
            if own.default is not own.empty:
                yield f"{name}({own.name}={own.default!r})" if _is_plain(own.default) else f"{name}({own.name}=...)"


def _members(name, kind):
    annotated = (own for base in kind.__mro__ for own in vars(base).get("__annotations__", ()))
    fields = [own.name for own in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*dir(kind), *fields, *annotated}:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(function := inspect.getattr_static(kind, member, None)):
                yield from _arguments(f"{name}.{member}", function)


def _flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, inner in action.choices.items():
                yield from _flags(f"{name} {word}", inner)
        for flag in action.option_strings:
            yield f"{name} {flag}"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())
            if action.default not in (None, False, [], argparse.SUPPRESS):
                yield f"{name} {flag} by default {action.default}"


def promises():
    from dxunc.cli.main import build_parser

    found = set(_flags("dxunc", build_parser()))
    for module in map(importlib.import_module, MODULES):
        for member in module.__all__:
            name, value = f"{module.__name__.replace('dxunc', 'dx')}.{member}", getattr(module, member)
            found.add(name)
            if inspect.isclass(value):
                found.update(_members(name, value))
            if callable(value):
                found.update(_arguments(name, value))
    return found


def stored():
    return set(STORED.read_text("utf-8").splitlines()) if STORED.exists() else set()


if __name__ == "__main__":
    STORED.write_text("\n".join(sorted(stored() | promises())) + "\n", "utf-8")
