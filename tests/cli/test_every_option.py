"""Every option of every command changes the output, or the command exits 2. The cases come from the parser itself.

A flag that changes the study is run to the end by `accuracy`. For the other commands it is enough that their question
gets another study, which saves a compilation for each.
"""

import argparse
import functools
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dxunc as dx
from dxunc.catalogue import QUESTIONS
from dxunc.cli import main, study_flags

DATA = "--data d.csv --value y --label ill --diseased 1"
AT = f"{DATA} --threshold 108"
TWO = "--data d.csv --values y,z --label ill --diseased 1 --threshold 108,50"
CONTROLS = "--values 56,56,61,64,51,49,59,70,55,42"
BASES = {
    "accuracy": f"{AT} --measure PPV",
    "posterior": f"{DATA} --x 108",
    "zones": f"{DATA} --rule-out 100 --rule-in 112 --measure PPV",
    "roc": f"{DATA} --measure AP",
    "adjusted": f"{AT} --subgroups sex --measure PPV",
    "compare": f"{TWO} --measure PPV",
    "combine": f"{TWO} --rule either --measure PPV",
    "screen": "--data d.csv --values y,z --label ill --diseased 1",
    "fit": f"{AT} -o s.toml",
    "example": "-o e.csv",
    "report": f"{AT} --date 2026-01-01 -o r.html",
    "plot": f"{AT} --kind budget --measure PPV -o p.svg",
    "sweep": f"{DATA} --axis threshold=100,110 --measure PPV --max-over threshold --no-progress",
    "design threshold": f"{DATA} --measure F1",
    "design size": f"{AT} --measure PPV --width 0.1",
    "design power": f"{AT} --measure Se --above 0.5",
    "design zones": f"{DATA} --sensitivity 0.9 --specificity 0.9",
    "design assay": f"{AT} --measure PPV --parameter bias_percent --at-least 0.5",
    "design ranges": DATA,
    "design auc": DATA,
    "design partial-auc": DATA,
    "design sensitivity": DATA,
    "design specificity": DATA,
    "lab control": f"{CONTROLS} --threshold 50",
    "lab duplicates": "--data lab.csv --first a --second b --where material=100",
    "lab trueness": f"{CONTROLS} --true-value 55",
    "lab bias": f"{CONTROLS} --reference 55 --u-reference 1% --corrected no",
    "lab topdown": f"{CONTROLS} --u-cal 1%",
    "lab budget": "--data budget.csv --result percent",
    "lab profile": "--data lab.csv --value a --levels material",
    "lab precision": "--data lab.csv --value a --factors day --levels material",
    "lab misclassification": "--data d.csv --value y --limits 108 --cv 2%",
    "lab methods": "--data lab.csv --first a --second b",
}

# These say where or how the work is done, or answer a stop that these data do not raise. Their own tests try them.
NO_OUTPUT = {"--help", "--accept", "--device", "--dtype", "--scheduler", "--workers", "--chunk-points", "--no-progress"}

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


class Built(BaseException):
    """Ends a command once its study is made."""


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
    Path("budget.csv").write_text("input,value,u\nmass,100,0.5\nvolume,10,0.1\n")
    Path("points.csv").write_text("prior\n0.1\n0.2\n")
    dx.save_study(dx.examples.fpg, "study.toml")
    inputs = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def run(line, until_built=False):
        with monkeypatch.context() as patch:
            if until_built:
                patch.setattr(study_flags, "build_several", functools.partial(built, study_flags.build_several))
            try:
                code = main.main(shlex.split(line))
            except SystemExit as refusal:
                code = refusal.code
            except Built as stop:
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


def built(build, arguments, console):
    studies = build(arguments, console)
    each = [studies] if isinstance(studies, dx.Study) else studies.values()
    raise Built(*((repr(study), repr(study.fit and study.fit.data.diseased.values.sum())) for study in each))


def test_every_question_has_a_command_and_every_command_a_case():
    assert QUESTIONS.keys() <= COMMANDS.keys() <= BASES.keys()


@pytest.mark.slow
@pytest.mark.parametrize("words", COMMANDS)
def test_an_option_changes_the_output_or_is_refused(words, run):
    base = f"{words} {BASES[words]}"
    code, plain = run(base)
    assert code == 0, plain
    assert run(base) == (0, plain)
    makes_a_study = words != "accuracy" and "--example" in COMMANDS[words]._option_string_actions
    study = run(base, until_built=True) if makes_a_study else None
    outcomes = {"changed": [], "refused": [], "ignored": []}
    for action in COMMANDS[words]._actions:
        if not action.option_strings or NO_OUTPUT.intersection(action.option_strings):
            continue
        line = re.sub(rf" {sample(action).split()[0]} [^-]\S*", "", base) + f" {sample(action)}"
        code, output = run(line, until_built=makes_a_study)
        if makes_a_study and (code, output) == study:
            code, output = run(line)
        assert code in (0, 2), line
        outcomes["refused" if code else "ignored" if output == plain else "changed"].append(sample(action))
    assert outcomes["ignored"] == []
    assert outcomes["changed"] or words == "example"
