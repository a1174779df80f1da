"""A program that follows the docs of a release keeps working: the names, arguments and flags they show are there.

At a release, add to data/released_names.txt what its docs show.
"""

import argparse
import dataclasses
import functools
import inspect
from pathlib import Path

import dxunc as dx
from dxunc.cli.main import build_parser

RELEASED = (Path(__file__).parent / "data" / "released_names.txt").read_text("utf-8").splitlines()


def commands_and_flags(parser):
    for action in parser._actions:
        yield from action.option_strings
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield command.prog
                yield from commands_and_flags(command)


def has_member(holder, name):
    fields = dataclasses.fields(holder) if dataclasses.is_dataclass(holder) else ()
    annotated = [key for base in getattr(holder, "__mro__", ()) for key in inspect.get_annotations(base)]
    return name in dir(holder) or name in annotated or name in [field.name for field in fields]


def is_kept(promise):
    """Whether `dx.a.b`, or the argument of `dx.a.b(argument)`, is there."""
    path, _, argument = promise.removesuffix(")").partition("(")
    *holders, name = path.split(".")[1:]
    holder = functools.reduce(getattr, holders, dx)
    if not argument:
        return has_member(holder, name)
    parameters = inspect.signature(getattr(holder, name)).parameters
    return argument in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())


def test_every_released_name_and_argument_is_kept():
    promises = [line for line in RELEASED if line.startswith("dx.")]
    assert "dx.accuracy(measures)" in promises
    assert not is_kept("dx.accuracy.nothing") and not is_kept("dx.from_counts(nothing)")
    assert [promise for promise in promises if not is_kept(promise)] == []


def test_every_released_command_and_flag_is_kept():
    promises = {line for line in RELEASED if not line.startswith("dx.")}
    assert {"dxunc design size", "--threshold"} <= promises
    assert promises - set(commands_and_flags(build_parser())) == set()
