"""A user's own family and measure get everything, with no derivative written."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from jax.scipy.stats import gamma
from numpy.testing import assert_allclose
from own_family_and_measure import Weibull
from scipy import stats

import dxunc as dx
from dxunc.fitting.estimators import estimate
from dxunc.grid.fingerprint import Selection
from dxunc.grid.group_curves import curves
from dxunc.reading.groups import Sample
from dxunc.results.estimate import FIELDS


class PlainGamma(dx.Distribution):
    """Gamma from JAX's own functions, whose shape gradient cannot be differentiated again."""

    positive: ClassVar[bool] = True

    def logpdf(self, x):
        return gamma.logpdf(x, (self.mean / self.sd) ** 2, scale=self.sd**2 / self.mean)

    def cdf(self, x):
        return special.gammainc((self.mean / self.sd) ** 2, x * self.mean / self.sd**2)

    def sf(self, x):
        return special.gammaincc((self.mean / self.sd) ** 2, x * self.mean / self.sd**2)


OWN, BUILT_IN = (
    dx.Study(f(180, 170, 40), dx.Normal(40, 17, 80), dx.Assay(1, 0.02, 30), threshold=60)
    for f in (PlainGamma, dx.Gamma)
)


@pytest.mark.parametrize("method", ["published", "calibrated", pytest.param("montecarlo", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_an_own_family_equals_the_built_in_one(method):
    options = {"measures": "PPV", "method": method, "draws": 4000 if method == "montecarlo" else None}
    frames = [dx.accuracy(study, n=[120, 500], **options).to_frame() for study in (OWN, BUILT_IN)]
    assert_allclose(*(frame[list(FIELDS)] for frame in frames), rtol=1e-6)


@pytest.mark.slow
def test_an_own_family_has_a_best_threshold():
    own_family, built_in = (dx.design.best_threshold(study) for study in (OWN, BUILT_IN))
    assert_allclose([own_family.value, own_family.u_combined], [built_in.value, built_in.u_combined], rtol=1e-8)


@pytest.mark.slow
def test_weibull_against_scipy(tmp_path):
    x = stats.weibull_min(1.7, scale=30).rvs(300, random_state=1)
    study = dx.fit([*x, 1, 2, 4], [1] * 300 + [0] * 3, 1, family=(Weibull, "normal"))
    fitted = stats.weibull_min(*stats.weibull_min.fit(x, floc=0))
    assert_allclose([study.diseased.mean, study.diseased.sd], [fitted.mean(), fitted.std()], rtol=1e-5)
    assert_allclose(dx.accuracy(study, 5, measures="Se")["Se"].value, fitted.sf(5), rtol=1e-5)
    dx.save_study(study, tmp_path / "s.toml")
    assert dx.load_study(tmp_path / "s.toml", [Weibull]).diseased == study.diseased


def test_an_own_measure_equals_the_built_in_one():
    def ppv(p):
        cells = jnp.array([p.tp, p.fp])  # written for scalars only
        return cells[0] / cells.sum()

    own_measure = dx.Measure(ppv, label="My PPV", bounds=(0, 1))
    for method in ("published", "calibrated"):
        grid = dx.accuracy(
            dx.examples.ogtt, threshold=[1, 2], n=[40, 400], measures=[own_measure, "PPV"], method=method
        )
        assert_allclose(*([getattr(grid[name], field) for field in FIELDS] for name in ("ppv", "PPV")), rtol=1e-10)


def test_a_measure_follows_its_closure_and_compiles_once(compilations):
    weight = [1.0]

    def value():
        return dx.accuracy(dx.examples.ogtt, measures=lambda p: weight[0] * p.se)["<lambda>"].value

    first = value()
    compilations.clear()
    assert value() == first
    assert compilations == []
    weight[0] += 1e-13
    assert value() > first


@pytest.mark.parametrize(("bounds", "sign"), [((0, None), 1), ((None, 0), -1)])
def test_one_bound_gives_a_log_scale(bounds, sign):
    own_measure = dx.Measure(lambda p: sign * p.se / p.fpr, "own", bounds=bounds)
    result = dx.accuracy(dx.examples.ogtt, measures=[own_measure, "LR+"], method="calibrated")
    assert_allclose(
        np.sort([sign * result["own"].lower, sign * result["own"].upper]), [result["LR+"].lower, result["LR+"].upper]
    )


def cost_in_a_jit(weight):
    weights = np.array([weight, 1.0])
    inner = jax.jit(lambda errors: errors @ weights)
    return lambda p: inner(jnp.array([p.fn, p.fp]))


def cost_in_a_branch(weight):
    weights = jnp.array([weight, 1.0])  # float32, which must not lower the precision
    inner = jax.jit(lambda errors: errors @ weights)
    return lambda p: jax.lax.cond(p.se >= 0, inner, jnp.sum, jnp.array([p.fn, p.fp]))


def cost_in_a_rule(weight):
    same = jax.custom_jvp(lambda fn: fn)
    same.defjvp(lambda at, step: (same(*at), weight * step[0]))
    return lambda p: same(p.fn) + p.fp


def cost_in_a_callback(weight):
    def scaled(fn):
        return jax.pure_callback(lambda fn: weight * fn, jax.typeof(fn), fn, vmap_method="expand_dims")

    scaled = jax.custom_jvp(scaled)
    scaled.defjvp(lambda at, step: (scaled(*at), scaled(jnp.ones_like(at[0])) * step[0]))
    return lambda p: scaled(p.fn) + p.fp


def cost(function):
    return dx.accuracy(dx.examples.ogtt, measures=dx.Measure(function, "cost"))["cost"]


@pytest.mark.parametrize("make", [cost_in_a_jit, cost_in_a_branch, cost_in_a_rule])
def test_measures_that_differ_only_deep_inside_share_no_kernel(make):
    cost(make(1.0))
    assert_allclose(cost(make(100.0)).u_combined, cost(lambda p: 100 * p.fn + p.fp).u_combined, rtol=1e-12)


def test_callbacks_and_second_derivatives_are_part_of_a_measure():
    def cube(curvature):
        slope = jax.custom_jvp(lambda x: 3 * x**2)
        slope.defjvp(lambda at, step: (slope(*at), curvature * at[0] * step[0]))
        value = jax.custom_jvp(lambda x: x**3)
        value.defjvp(lambda at, step: (value(*at), slope(*at) * step[0]))
        return lambda p: value(p.se)

    def selection(function):
        return Selection.of("accuracy", [dx.Measure(function)])

    assert selection(cube(6.0)) == selection(cube(6.0)) != selection(cube(5.0))
    assert selection(cost_in_a_callback(1.0)) != selection(cost_in_a_callback(100.0))


def test_a_budget_is_that_of_the_measure_as_it_was():
    weights, results = np.ones(2), []
    for weight in (1.0, 10.0):
        weights[1] = weight
        rule = jax.custom_jvp(lambda fn: fn)
        rule.defjvp(lambda at, step: (at[0], weight * step[0]))  # noqa: B023
        results.append(cost(lambda p: jnp.array([rule(p.fn), weight * p.fp]) @ weights))  # noqa: B023
    assert_allclose(np.hypot.reduce(results[0].budget().contribution), results[0].u_combined, rtol=1e-12)


class Shifted(dx.Normal):
    """A normal group that lies `shift` above its mean."""

    shift: ClassVar[float] = 0.0

    def logpdf(self, x):
        return super().logpdf(x - self.shift)

    def both_tails(self, x):
        return super().both_tails(x - self.shift)

    def at_score(self, z):
        return super().at_score(z) + self.shift


class Borrowing(dx.Normal):
    """A group with the curves of the family `lender`."""

    lender: ClassVar[type] = dx.Normal

    def borrowed(self):
        group = object.__new__(self.lender)
        vars(group).update(vars(self))
        return group

    def logpdf(self, x):
        return self.borrowed().log_density(x)

    def both_tails(self, x):
        return self.borrowed().tails(x)

    def at_score(self, z):
        return self.borrowed().at_score(z)


def study_with(family=Borrowing):
    return dx.Study(family(3.0, 1, 60), dx.Normal(0, 1, 200), threshold=1.5)


ROUTES = {
    "accuracy": lambda study: dx.accuracy(study, measures="Se")["Se"].value,
    "posterior": lambda study: dx.posterior(study)["posterior"].value,
    "design": lambda study: dx.design.auc(study).value,
    "curves": lambda study: curves(study.diseased, 2.0).cdf,
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.slow
def test_a_family_follows_its_class_attribute_and_compiles_once(route, monkeypatch, compilations):
    before = route(study_with())
    compilations.clear()
    assert (route(study_with()), compilations) == (before, [])
    monkeypatch.setattr(Borrowing, "lender", dx.LogNormal)
    assert_allclose(route(study_with()), route(study_with(dx.LogNormal)), rtol=1e-9)
    assert route(study_with()) != pytest.approx(before)


def test_a_fit_follows_its_family(monkeypatch):
    for shift in (0.0, -0.5):
        monkeypatch.setattr(Shifted, "shift", shift)
        fitted = estimate(Shifted, Sample(np.array([2.0, 3, 7]), np.zeros(3, int))).group
        assert_allclose(fitted.mean, 4 - shift, rtol=1e-6)


def test_a_budget_is_that_of_the_family_as_it_was(monkeypatch):
    earlier = dx.accuracy(study_with(), measures="Se")["Se"]
    monkeypatch.setattr(Borrowing, "lender", dx.LogNormal)
    assert_allclose(np.hypot.reduce(earlier.budget().contribution), earlier.u_combined, rtol=1e-12)


def test_a_family_has_fields_of_numbers_and_refuses_arrays():
    class Stepped(dx.Normal):
        steps: tuple[float, ...] = ()

        def both_tails(self, x):
            return super().both_tails(x - jnp.array(self.steps).sum())

    result = dx.accuracy(dx.Study(Stepped(2, 1, 60, (0.25, -0.25)), dx.Normal(0, 1, 200)), 1.5, measures="Se")
    assert_allclose(result["Se"].value, stats.norm.sf(1.5, 2))
    with pytest.raises(TypeError, match=r"steps of Stepped is an array of shape \(2,\). Give a tuple"):
        Stepped(2, 1, 60, np.array([0.25, 0.75]))
    with pytest.raises(TypeError, match="not a number"):
        Stepped(2, 1, 60, "wide")


def test_a_family_that_is_not_written_for_jax_is_told_so():
    class Plain(dx.Normal):
        def both_tails(self, x):
            return stats.norm.cdf(x, self.mean, self.sd), stats.norm.sf(x, self.mean, self.sd)

    with pytest.raises(TypeError, match=r"cannot differentiate the family Plain. Write it with jax.numpy"):
        dx.accuracy(study_with(Plain))
