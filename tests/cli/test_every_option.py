"""Every option of every command changes the output, or the command exits 2. The cases come from the parser itself.

Compiling is what takes the time. So the flags that commands share are run to the end by `accuracy` and `compare`. For
the other commands it is enough that such a flag changes what their question is given, unless it is one of `TO_THE_END`.
"""

import argparse
import functools
import re
import shlex
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dxunc as dx
from dxunc.catalogue import QUESTIONS, QuestionRecord
from dxunc.cli import main
from dxunc.text.wording import flag_of

DATA = "--data d.csv --value y --label ill --diseased 1"
AT = f"{DATA} --threshold 108"
TWO = "--data d.csv --values y,z --label ill --diseased 1 --threshold 108,50"
CONTROLS = "--values 56,56,61,64,51,49,59,70,55,42"
BASES = {
    "accuracy": f"{AT} --measure PPV",
    "posterior": f"{DATA} --x 108",
    "zones": f"{DATA} --rule-out 100 --rule-in 112 --measure PPV",
    "roc": f"{DATA} --measure AP",
    "adjusted": f"{AT} --subgroups age --bands 55 --measure PPV",
    "compare": f"{TWO} --measure PPV",
    "combine": f"{TWO} --rule either --measure PPV",
    "screen": "--data d.csv --values y,z --label ill --diseased 1",
    "fit": f"{AT} -o s.toml",
    "example": "-o e.csv",
    "report": f"{AT} --date 2026-01-01 -o r.html",
    "plot": f"{AT} --kind budget --measure PPV -o p.png",
    "sweep": f"{DATA} --axis threshold=100,110 --measure PPV --max-over threshold --no-progress",
    "design threshold": f"{DATA} --measure F1",
    "design size": f"{AT} --measure PPV --width 0.1,0.2",
    "design power": f"{AT} --measure Se --above 0.5",
    "design zones": f"{DATA} --sensitivity 0.9 --specificity 0.9",
    "design assay": f"{AT} --measure PPV --parameter bias_percent --at-least 0.5",
    "design ranges": f"{DATA} --probability 0.4,0.6",
    "design auc": DATA,
    "design partial-auc": DATA,
    "design sensitivity": DATA,
    "design specificity": DATA,
    "lab control": f"{CONTROLS} --threshold 50",
    "lab duplicates": "--data lab.csv --first a --second b --where material=100",
    "lab trueness": f"{CONTROLS} --true-value 55",
    "lab bias": f"{CONTROLS} --reference 55 --u-reference 1% --corrected yes",
    "lab topdown": f"{CONTROLS} --u-cal 1%",
    "lab budget": "--data budget.csv --result absolute",
    "lab profile": "--data lab.csv --value a --levels material",
    "lab precision": "--data lab.csv --value a --factors day --levels material",
    "lab misclassification": "--data d.csv --value y --limits 108 --cv 2%",
    "lab methods": "--data lab.csv --first a --second b",
}

# These say where or how the work is done, or answer a stop that these data do not raise. Their own tests try them.
NO_OUTPUT = {"--help", "--accept", "--device", "--dtype", "--scheduler", "--workers", "--chunk-points", "--no-progress"}

# Each question must itself give these an effect, or refuse them.
TO_THE_END = {"--prior", "--n", "--diseased-n", "--level", "--draws", "--seed"}

# Values that say something new of these data. Any other flag gets one by its choices, its type or its metavar.
VALUES = {
    "--where": "'age>=40'",
    "--missing": "101",
    "--censored": "'101=<101'",
    "--decimal": ",",
    "--delimiter": "';'",
    "--encoding": "utf-16",
    "--header-row": "2",
    "--summary-rows": "7",
    "--diseased": "0",
    "--nondiseased": "2",
    "--cluster": "ward",
    "--strata": "sex",
    "--weights": "age",
    "--count": "age",
    "--subgroups": "sex",
    "--by": "sex",
    "--bands": "50",
    "--family": "lognormal",
    "--transform": "log",
    "--measure": "Sp",
    "--field": "upper",
    "--prior": "5%",
    "--axis": "n=400",
    "--set": "n=400",
    "--n": "400",
    "--diseased-n": "400",
    "--nondiseased-n": "400",
    "--digits": "5",
    "--draws": "3000",
    "--method": "exact",
    "--format": "csv",
    "--direction": "lower",
    "--cv": "3%",
    "--b1": "0.03",
    "--constraint": "'Se>=0.97'",
    "--within": "110:120",
    "--date": "2026-02-02",
    "--names": "A,B",
    "--points": "points.csv",
    "--report": "out.html",
    "--plot": "out.svg",
    "--forest": "out.svg",
    "--study": "study.toml",
    "--top": "1",
    "--result": "percent",
    "--x": "112",
    "--threshold": "112",
}
BY_METAVAR = {"P": "0.8", "AMOUNT": "3%", "U": "3%", "B": "3%", "COLUMN": "age", "A,B": "100,110", "A,B,C": "52,58"}


def commands(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                inner = dict(commands(command))
                yield from inner.items() if inner else [(command.prog.removeprefix("dxunc "), command)]


# The explorer's flags only say where its controls start, and it serves until it is stopped.
COMMANDS = {words: parser for words, parser in commands(main.build_parser()) if words != "explore"}


def sample(action):
    """The flag with a value other than its default."""
    flag = next(name for name in action.option_strings if name.startswith("--"))
    if action.nargs == 0:
        return flag
    if action.choices and VALUES.get(flag) not in action.choices:
        return f"{flag} {[choice for choice in action.choices if choice != action.default][-1]}"
    return f"{flag} {VALUES.get(flag) or BY_METAVAR.get(action.metavar, '3')}"


class Asked(BaseException):
    """Ends a command where it puts its question, with all that it was about to give."""


def asked(*given, **options):
    raise Asked(described([given, options]))


def described(given):
    if isinstance(given, dx.Study):
        return repr(given), given.fit and given.fit.data.diseased.values.sum()
    if isinstance(given, Mapping):
        return {name: described(value) for name, value in given.items() if name not in ("ax", "command")}
    if isinstance(given, list | tuple):
        return [described(item) for item in given]
    return given.as_written().to_csv() if hasattr(given, "as_written") else repr(given)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command beside simulated files. Returns its exit code, and all that it printed or wrote."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(main, "build_parser", functools.cache(main.build_parser))
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")
    random = np.random.default_rng(0)
    ill = np.arange(200) % 5 < 2
    patients = {
        "y": random.normal(100 + 15 * ill, 10).round(),
        "z": random.normal(45 + 8 * ill, 8).round(),
        "ill": ill * 1,
    }
    patients |= {"age": random.integers(20, 90, 200), "sex": random.choice(["F", "M"], 200)}
    pd.DataFrame(patients | {"ward": random.choice(list("ABCDEFGHIJKL"), 200)}).to_csv("d.csv", index=False)
    level = np.repeat([50, 100, 200], 20)
    measured = {name: (level * random.normal(1, 0.03, 60)).round(1) for name in "ab"}
    pd.DataFrame(measured | {"material": level, "day": np.arange(60) % 20 // 4}).to_csv("lab.csv", index=False)
    Path("budget.csv").write_text("input,u\nmass,0.5\nvolume,101\n")
    Path("points.csv").write_text("prior\n0.1\n0.2\n")
    dx.save_study(dx.examples.fpg, "study.toml")
    inputs = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def run(line, until_asked=False):
        with monkeypatch.context() as patch:
            if until_asked:
                for holder, name in ((QuestionRecord, "ask"), (dx, "report"), (dx, "sweep"), (dx.plot, "budget")):
                    patch.setattr(holder, name, asked)
            try:
                code = main.main(shlex.split(line))
            except SystemExit as refusal:
                code = refusal.code
            except Asked as stop:
                return 0, stop.args
        written = {path.name: path.read_bytes() for path in tmp_path.iterdir() if inputs.get(path) != path.read_bytes()}
        for name in written:
            (tmp_path / name).unlink()
            if tmp_path / name in inputs:
                (tmp_path / name).write_bytes(inputs[tmp_path / name])
        if "r.html" in written:  # a report repeats its command, which would show any flag
            written["r.html"] = written["r.html"].partition(b"To reproduce</h2>")[0]
        return code, (*capsys.readouterr(), written)

    return run


def test_every_question_has_a_command_and_every_command_a_case():
    assert QUESTIONS.keys() <= COMMANDS.keys() <= BASES.keys()


@pytest.mark.slow
@pytest.mark.parametrize("words", COMMANDS)
def test_an_option_changes_the_output_or_is_refused(words, run):
    base = f"{words} {BASES[words]}"
    code, plain = run(base)
    assert code == 0, plain
    assert run(base) == (0, plain)  # or a change would prove nothing
    question = QUESTIONS.get(words)
    to_the_end = TO_THE_END | {flag_of(option.flag_name) for option in (question.options if question else ())}
    shares_flags = words not in ("accuracy", "compare") and not words.startswith("lab")
    plain_call = run(base, until_asked=True) if shares_flags else None
    outcomes = {"changed": [], "refused": [], "ignored": []}
    for action in COMMANDS[words]._actions:
        if not action.option_strings or NO_OUTPUT.intersection(action.option_strings):
            continue
        line = re.sub(rf" {sample(action).split()[0]} [^-]\S*", "", base) + f" {sample(action)}"
        until_asked = shares_flags and to_the_end.isdisjoint(action.option_strings)
        code, output = run(line, until_asked)
        if until_asked and (code, output) == plain_call:
            code, output = run(line)
        assert code in (0, 2), line
        outcomes["refused" if code else "ignored" if output == plain else "changed"].append(sample(action))
    assert outcomes["ignored"] == []
    assert not question or "--report out.html" not in outcomes["refused"]
    assert outcomes["changed"] or words == "example"
