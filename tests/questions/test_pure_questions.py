"""The twins in dx.pure give the verbs' numbers, inside jit, vmap and grad."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dxunc as dx

pytestmark = pytest.mark.xdist_group("pure questions")
RNG = np.random.default_rng(0)
ILL = np.arange(200) < 80
FRAME = pd.DataFrame({"a": RNG.normal(10 + 1.5 * ILL).round(1), "b": RNG.normal(10 + ILL).round(1), "ill": 1 * ILL})


@pytest.fixture(autouse=True)
def in_double_precision():
    with jax.enable_x64(True):
        yield


def counted():
    return dx.fit(FRAME, value="a", label="ill", diseased=1)


def assert_same(fields, estimate):
    for name, array in fields._asdict().items():
        np.testing.assert_allclose(np.broadcast_to(array, estimate.shape), getattr(estimate, name), rtol=1e-5)


@pytest.mark.slow
def test_zones_with_traced_thresholds():
    study, rule_in, names = counted(), np.array([9.5, 11, 11.5]), ["LR_grey", "Sp"]
    twin = jax.jit(lambda at: dx.pure.zones(study, 10, at, measures=names))(rule_in)
    for name, estimate in dx.zones(study, 10, rule_in, measures=names).items():
        assert_same(twin[name], estimate)


@pytest.mark.slow
def test_the_gradient_of_a_grey_share():
    def grey(rule_in):
        study = dx.Study(dx.Normal(12, 1.2, 50), dx.Normal(10, 1, 150))
        return dx.pure.zones(study, 10.0, rule_in, measures="grey", method="published")["grey"].value

    density = 0.25 * stats.norm.pdf(11.5, 12, 1.2) + 0.75 * stats.norm.pdf(11.5, 10)
    assert jax.jit(jax.grad(grey))(11.5) == pytest.approx(density)


@pytest.mark.slow
def test_combine_under_vmap():
    first, options = np.array([10.5, 11]), {"rule": "either", "measures": "Se"}
    twin = jax.jit(jax.vmap(lambda at: dx.pure.combine(FRAME, ["a", "b"], "ill", 1, threshold=[at, 10.5], **options)))(
        first
    )
    assert_same(twin["Se"], dx.combine(FRAME, ["a", "b"], "ill", 1, threshold=[first, 10.5], **options)["Se"])


@pytest.mark.slow
def test_roc_of_counts_by_its_prior_and_of_traced_families():
    study = counted()
    twin = jax.jit(lambda prior: dx.pure.roc(study, prior=prior))(np.array([0.1, 0.3]))
    for name, estimate in dx.roc(study, prior=[0.1, 0.3]).items():
        assert_same(twin[name], estimate)

    def area(mean):
        return dx.pure.roc(dx.Study(dx.Normal(mean, 1.0, 50), dx.Normal(0, 1, 50)), measures="AUC")["AUC"].value

    assert jax.jit(jax.grad(area))(1.0) == pytest.approx(stats.norm.pdf(1 / np.sqrt(2)) / np.sqrt(2))


def test_traced_counts():
    cells = np.array([[670.0, 202, 74, 640], [18, 0, 2, 40]])
    twin = jax.jit(jax.vmap(lambda row: dx.pure.accuracy(dx.pure.from_counts(*row), measures="LR+")["LR+"]))(cells)
    assert twin.lower == pytest.approx([3.32817, 10.205], abs=1e-3)  # Koopman's
    assert jax.grad(lambda tp: dx.pure.rates(dx.pure.from_counts(tp, 5, 10, 50)).se)(30.0) == pytest.approx(10 / 40**2)


def test_draws_are_joint_over_thresholds():
    study, at = counted(), np.array([11.6, 10.8, 12.4])
    _, _, se = jax.jit(lambda key: dx.pure.draws(study, key, 20_000, measures="Se", threshold=at))(jax.random.key(0))[
        "Se"
    ]
    counts = np.array([FRAME["a"][:80] >= threshold for threshold in at])
    assert np.corrcoef(se) == pytest.approx(np.corrcoef(counts), abs=0.02)
    assert np.std(se[1] - se[2]) == pytest.approx(np.std(counts[1] ^ counts[2]) / np.sqrt(80), rel=0.06)


def test_the_evidence_of_two_normal_groups_is_linear_in_the_result():
    study = dx.Study(dx.Normal(12, 1, 100), dx.Normal(10, 1, 150))
    log_odds = jax.jit(jax.value_and_grad(lambda x: dx.pure.evidence(study, x, prior=0.1).log_odds))
    assert log_odds(11.5) == pytest.approx((np.log(1 / 9) + 2 * (11.5 - 11), 2), rel=1e-5)
