"""Every public route that takes a study passes through the doubts. A new one fails here until it does."""

import argparse
import inspect
import re
import warnings

import numpy as np
import pytest
from explorer_tools import TAB, Shown, with_data
from test_doubts import SKEWED, as_file, fitted

import dxunc as dx
from dxunc.cli.main import build_parser
from dxunc.plot.style import detached

MISFIT = "The model and the data disagree"
NO_ANSWER = {
    "save_study": "writes the study, which keeps its poor fit",
    "plot.default_range": "only chooses an axis",
    "adjusted": "takes subgroups, each with its own warning; it is tested below",
    "lab methods": "reads pairs of results; its study goes to design.impact",
    "combine": "takes the results of two tests, which it counts",
    "explore": "starts a server; its tabs are tested below",
}
OLD = np.linspace(2, 60, 30)
ZONES = {"rule_out": 4, "rule_in": 8}
ARGUMENTS = {
    "zones": ZONES,
    "plot.zones": ZONES,
    "plot.subgroups": {"measures": "Se"},  # the AUC is a second question, with its own counted answer
    "design.impact": {"lot": dx.lab.method_comparison(OLD, 1.03 * OLD + 0.3 * np.sin(OLD))},
    "compare": {"values": dx.examples.fpg, "measures": "AUC"},
    "lab.misclassification": {"assay": dx.Assay(b1=0.05)},
    "sweep": {"threshold": [4, 8], "progress": False},
    "design.permissible": {"u": 0.1},
    "design.best_zones": {"sensitivity": 0.95, "specificity": 0.95},
    "design.power": {"above": 0.5},
    "design.sample_size": {"u": 0.1},
}
FLAGS = {
    "zones": "--rule-out 4 --rule-in 8",
    "lab misclassification": "--limits 8 --cv 5%",
    "sweep": "--axis threshold=4,8 --no-progress -o s.zarr",
    "plot": "--measure Se -o p.png",
    "report": "--threshold 8 -o r.html",
    "accuracy": "--threshold 8",
    "posterior": "--x 8",
    "design zones": "--sensitivity 95% --specificity 95%",
    "design power": "--threshold 8 --measure Se --above 50%",
    "design size": "--threshold 8 --measure Se --u 0.1",
    "design assay": "--threshold 8 --measure Se --u 0.1",
}


def functions(kind, also="Studies"):
    """The public functions whose first argument may be of this kind, by name."""
    by_name = {}
    for prefix, module in {"": dx, **{f"{name}.": getattr(dx, name) for name in dx.__all__ if name != "pure"}}.items():
        for name in module.__all__ if inspect.ismodule(module) else ():
            if inspect.isfunction(function := getattr(module, name)) and prefix + name not in NO_ANSWER:
                first = next(iter(inspect.signature(function).parameters.values()))
                if re.search(rf"\b({kind.__name__}|{also})\b", str(first.annotation)):
                    by_name[prefix + name] = function
    return by_name


def commands(parser, words=()):
    """The commands that take a study."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, subparser in action.choices.items():
                yield from commands(subparser, (*words, word))
        elif action.dest == "example" and " ".join(words) not in NO_ANSWER:
            yield " ".join(words)


@pytest.fixture(scope="module")
def study():
    return fitted(*SKEWED, family="normal").replace(threshold=8)


def test_the_walk_finds_the_routes():
    assert {"accuracy", "sweep", "report", "design.auc", "plot.roc", "tables.counted"} <= functions(dx.Study).keys()
    assert "tables.budget" in functions(dx.Result, "Result")
    assert {"fit", "design auc"} <= set(commands(build_parser()))


@pytest.mark.parametrize("name", functions(dx.Study))
def test_a_function_warns_once(name, study, tmp_path):
    function = functions(dx.Study)[name]
    parameters, options = inspect.signature(function).parameters, dict(ARGUMENTS.get(name, {}))
    if "measure" in parameters and parameters["measure"].default in (inspect.Parameter.empty, None):
        options["measure"] = "Se"
    if name.startswith("plot."):
        options["ax"] = detached()
    if name == "sweep":
        options["path"] = tmp_path / "s.zarr"
    if name == "plot.subgroups":
        study = {"north": study, "south": study.counted()}
    with warnings.catch_warnings(record=True, action="always") as caught:
        answer = function(study, **options)
    (doubt,) = (raised for raised in (dx.Doubt.of(warning.message) for warning in caught) if raised.kind == "misfit")
    assert "counted" in doubt.finding
    assert 'family="empirical"' in doubt.advice
    if not name.startswith("plot."):
        assert MISFIT in " ".join(
            [answer] if isinstance(answer, str) else [*getattr(answer, "warnings", ()), *answer.notes]
        )


@pytest.mark.parametrize("name", functions(dx.Result, "Result"))
def test_a_table_of_a_result_keeps_its_warnings(name, study):
    with pytest.warns(dx.DxuncWarning, match=MISFIT):
        result = dx.accuracy(study, measures="Se")
    assert " ".join(functions(dx.Result, "Result")[name](result).notes).count(MISFIT) == 1


@pytest.mark.parametrize("words", list(commands(build_parser())))
def test_a_command_warns_once_in_its_own_terms(words, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, _, err = cli(words, *as_file(tmp_path / "d.csv", *SKEWED), "--family normal", FLAGS.get(words, ""))
    assert (code, err.count(MISFIT), err.count(f"warning: {MISFIT}")) == (0, 1, 1)
    assert "--family empirical" in err
    assert '="' not in err


def test_an_adjusted_answer_warns_of_its_subgroups():
    values, labels = np.tile(np.r_[SKEWED], 2), np.tile(np.repeat([1, 0], [40, 60]), 2)
    sites = dx.fit(values, labels, 1, family="normal", subgroups=np.repeat(["north", "south"], 100))
    with pytest.warns(dx.DxuncWarning, match=MISFIT):
        dx.adjusted(sites, measures="AUC")


# The Assay tab is about controls. The Compare tab, and a threshold for each subgroup, always count.
@pytest.mark.parametrize("tab", [key for key in TAB if key not in ("assay", "compare", "subgroups")])
def test_the_explorer_warns_once_and_offers_the_mend(tab):
    shown = Shown(with_data(data_family="normal", zones_rule_out="15", zones_rule_in="60"), tab)
    (alert,) = (text for text in shown.alerts("warning") if MISFIT in text)
    assert not re.search(r"--|=", alert)
    assert {"data_family": "empirical"} in shown.buttons
