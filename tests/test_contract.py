"""One contract over every question: a grid equals its points, a large grid a small one, and it exports and pickles."""

import inspect
import pickle
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from own_question import number_to_test

import dxunc as dx
from dxunc.plot.style import detached

pytestmark = pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")

ASSAY = dx.Assay(b1=0.025, acts_on="each", u_cal_percent=0.8)
FAMILIES = dx.examples.fpg.replace(assay=ASSAY)


def simulated_patients():
    rng = np.random.default_rng(0)
    ill = np.arange(400) < 120
    first = np.exp(rng.normal(np.where(ill, 4.8, 4.62), np.where(ill, 0.15, 0.1))).round()
    second = (first * np.exp(rng.normal(0, 0.08, 400))).round()
    return pd.DataFrame({"first": first, "second": second, "ill": ill.astype(int), "block": np.arange(400) // 2})


PATIENTS = simulated_patients()


@cache
def counted(**design):
    named = {"value": "first", "label": "ill", "diseased": 1}
    return dx.fit(PATIENTS, **named, family="empirical", assay=ASSAY, **design).replace(threshold=115)


@cache
def new_lot():
    old = np.linspace(60, 200, 40)
    return dx.lab.method_comparison(old, 1.03 * old + np.random.default_rng(0).normal(0, 1, 40), method="deming")


def transposing(p):
    """Its `broadcast_in_dim` permutes axes, which a reshape does not."""
    rates = jnp.stack([jnp.stack([p.se, p.sp]), jnp.stack([p.fnr, p.fpr])])
    return jax.lax.broadcast_in_dim(rates, (2, 2, 1), (1, 0))[0, 1, 0] + p.se


class Question(NamedTuple):
    """`ask(values)` puts a number, or an array as the one axis. `large` points take another way through the engine."""

    ask: Callable
    values: list
    large: int = 300


DESIGN = dx.design
QUESTIONS = {
    "accuracy": Question(lambda t: dx.accuracy(FAMILIES, t, measures=["Se", "DOR"]), [110, 120, 126], 40_000),
    "accuracy, own measures": Question(
        lambda t: dx.accuracy(FAMILIES, t, measures=[transposing, dx.Measure(lambda p: p.tp / p.fp, name="ratio")]),
        [110, 120, 126],
        40_000,
    ),
    "accuracy, a parameter": Question(lambda r: dx.accuracy(counted(), measures="NB", risk=r), [0.1, 0.2, 0.3], 40_000),
    "accuracy, another assay": Question(
        lambda b: dx.accuracy(counted(), measures="Sp", bias_percent=b, added_cv_percent=3), [-2, 0, 2]
    ),
    "accuracy, clusters": Question(lambda t: dx.accuracy(counted(cluster="block"), t, measures="PPV"), [105, 110, 120]),
    "posterior": Question(lambda r: dx.posterior(FAMILIES, x=120, prior=r), [0.01, 0.1, 0.3], 40_000),
    "design.auc": Question(lambda n: DESIGN.auc(FAMILIES, n=n), [200, 500, 2000]),
    "design.auc, counted": Question(lambda cv: DESIGN.auc(counted(), added_cv_percent=cv), [0, 3, 8], 40),
    "design.partial_auc": Question(lambda sp: DESIGN.partial_auc(FAMILIES, (sp, 1.0)), [0.7, 0.8, 0.9]),
    "design.sensitivity_at": Question(lambda sp: DESIGN.sensitivity_at(FAMILIES, sp), [0.7, 0.8, 0.9]),
    "design.specificity_at": Question(lambda se: DESIGN.specificity_at(counted(), se), [0.7, 0.8, 0.9], 40),
    "design.best_threshold": Question(lambda r: DESIGN.best_threshold(FAMILIES, "ODA", prior=r), [0.1, 0.3, 0.5]),
    "design.best_zones": Question(
        lambda se: DESIGN.best_zones(counted(), sensitivity=se, specificity=0.95, draws=400), [0.85, 0.9, 0.95], 20
    ),
    "design.power": Question(lambda n: DESIGN.power(counted(), "Se", above=0.4, n=n), [200, 400, 2000]),
    "design.decision_ranges": Question(lambda p: DESIGN.decision_ranges(FAMILIES, p), [0.2, 0.3, 0.5], 40),
    "design.sample_size": Question(lambda w: DESIGN.sample_size(FAMILIES, "Se", width=w), [0.15, 0.2, 0.3]),
    "design.permissible": Question(
        lambda sp: DESIGN.permissible(FAMILIES, "Sp", "bias_percent", at_least=sp), [0.9, 0.95, 0.97]
    ),
    "design.impact": Question(lambda t: DESIGN.impact(counted(), new_lot(), t, measures="Sp"), [105, 110, 120]),
    "compare": Question(
        lambda n: dx.compare(PATIENTS, ["first", "second"], "ill", 1, threshold=115, measures=["Se", "PPV"], n=n),
        [200, 400, 2000],
    ),
    "zones": Question(lambda t: dx.zones(counted(), 100, t, measures=["LR_grey", "Sp"]), [110, 115, 126], 1200),
    "combine": Question(
        lambda t: dx.combine(PATIENTS, ["first", "second"], "ill", 1, threshold=[t, 115], rule="both", measures="PPV"),
        [105, 110, 120],
    ),
    "roc": Question(lambda r: dx.roc(FAMILIES, prior=r), [0.05, 0.1, 0.3], 80),
    "propagate": Question(
        lambda a: dx.propagate(lambda a, b: a / b, a=dx.Input(a, u=0.1, dof=9), b=(2.0, 0.1)), [1.0, 2.0, 3.0], 40_000
    ),
    "a user's question": Question(lambda t: number_to_test(FAMILIES, 10, threshold=t), [110, 120, 126]),
}
each_question = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in QUESTIONS]
)


@cache
def small(name):
    question = QUESTIONS[name]
    return question.ask(np.array(question.values, float))


def assert_same_rows(actual, expected):
    names = [name for name in expected.columns if name in actual.columns]
    assert len(names) >= 3 and len(expected) > 0
    pd.testing.assert_frame_equal(
        actual[names].reset_index(drop=True), expected[names].reset_index(drop=True), rtol=1e-7, check_dtype=False
    )


def at_point(result, index):
    """The frame's rows at one point of the only axis, without that axis."""
    ((axis, values),) = result.axes.items()
    frame = result.to_frame()
    return frame[frame[axis] == values[index]].drop(columns=axis)


def test_every_design_question_is_held_to_the_contract():
    public = {f"design.{name}" for name in DESIGN.__all__ if inspect.isfunction(getattr(DESIGN, name))}
    assert public - QUESTIONS.keys() == {"design.expected_cost", "design.choose"}  # which make a measure and a study


@each_question
@pytest.mark.slow
def test_a_grid_equals_its_points(name):
    question = QUESTIONS[name]
    assert small(name).shape == (3,)
    for index, value in enumerate(question.values):
        point = question.ask(value)
        assert point.shape == ()
        of_grid, alone = at_point(small(name), index), point.to_frame(point.contents().exported)
        if name == "design.best_threshold":  # one point has further measures
            alone = alone[alone["quantity"].isin(of_grid["quantity"])]
        assert_same_rows(of_grid, alone)


@pytest.mark.slow
@each_question
def test_a_large_grid_equals_a_small_one(name):
    first, middle, last = QUESTIONS[name].values
    half = QUESTIONS[name].large // 2
    large = QUESTIONS[name].ask(
        np.r_[np.linspace(first, middle, half, endpoint=False), np.linspace(middle, last, half)]
    )
    for index, there in enumerate([0, half, -1]):
        assert_same_rows(at_point(large, there), at_point(small(name), index))
    assert len(repr(large).splitlines()) < 60


@each_question
@pytest.mark.slow
def test_it_exports_and_pickles(name):
    result = small(name)
    frame, dataset, (axis,) = result.to_frame(), result.to_xarray(), result.axes
    assert dataset.sizes[axis] == 3 and dataset.data_vars
    for field, variable in dataset.data_vars.items():
        if variable.dtype.kind == "f":
            np.testing.assert_array_equal(variable.values.ravel(), frame[field].to_numpy(float))
    assert result.table().title in repr(result) and "<table" in result._repr_html_()
    assert all(isinstance(doubt, str) for doubt in (*result.warnings, *result.notes))
    again = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(again.to_frame(), frame)
    assert repr(again) == repr(result) and again.warnings == result.warnings


@each_question
@pytest.mark.slow
def test_it_is_drawn_without_computing_again(name, compilations):
    result = small(name)
    assert dict(result)  # a result may compute its estimates when they are first read
    compilations.clear()
    ax = dx.plot.result(result, ax=detached())
    assert not compilations
    bands = [path.vertices for band in ax.collections for path in band.get_paths()]  # as decision ranges are drawn
    assert any(len(points) >= 3 for points in [line.get_xdata() for line in ax.lines] or bands)
