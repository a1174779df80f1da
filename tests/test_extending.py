"""A user's own family and measure get everything, with no derivative written."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from jax.scipy.stats import gamma
from numpy.testing import assert_allclose
from own_family_and_measure import Weibull
from scipy import stats

import dxunc as dx
from dxunc.analyses.estimate import FIELDS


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


@pytest.mark.parametrize("method", ["published", "calibrated", "montecarlo"])
def test_an_own_family_equals_the_built_in_one(method):
    frames = [
        dx.accuracy(s, n=[120, 500], measures="PPV", method=method, draws=4000).to_frame() for s in (OWN, BUILT_IN)
    ]
    assert_allclose(*(frame[list(FIELDS)] for frame in frames), rtol=1e-6)


def test_an_own_family_has_a_best_threshold():
    own, built_in = (dx.design.best_threshold(study) for study in (OWN, BUILT_IN))
    assert_allclose([own.value, own.u_combined], [built_in.value, built_in.u_combined], rtol=1e-8)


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

    own = dx.Measure(ppv, label="My PPV", bounds=(0, 1))
    for method in ("published", "calibrated"):
        grid = dx.accuracy(dx.examples.ogtt, threshold=[1, 2], n=[40, 400], measures=[own, "PPV"], method=method)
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
    own = dx.Measure(lambda p: sign * p.se / p.fpr, "own", bounds=bounds)
    result = dx.accuracy(dx.examples.ogtt, measures=[own, "LR+"], method="calibrated")
    assert_allclose(
        np.sort([sign * result["own"].lower, sign * result["own"].upper]), [result["LR+"].lower, result["LR+"].upper]
    )
