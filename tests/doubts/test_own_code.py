"""A user's family and measure are held to what they declare, and sound ones pass."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats

import dxunc as dx
from dxunc.results.request import make_request


class Logistic(dx.Distribution):
    def score(self, x):
        return (x - self.mean) / self.scale()

    def scale(self):
        return self.sd * np.sqrt(3) / np.pi

    def logpdf(self, x):
        return stats.logistic.logpdf(self.score(x)) - jnp.log(self.scale())

    def cdf(self, x):
        return jax.nn.sigmoid(self.score(x))

    def sf(self, x):
        return jax.nn.sigmoid(-self.score(x))


class ScaleForSd(Logistic):
    def scale(self):
        return self.sd


class MedianOff(Logistic):
    def score(self, x):
        return super().score(x - 0.05 * self.sd)


class NormalDensity(Logistic):
    def logpdf(self, x):
        return stats.norm.logpdf(x, self.mean, self.sd)


class SameTails(Logistic):
    def sf(self, x):
        return self.cdf(x)


class Laplace(dx.Distribution):
    """Its density has a corner, and its upper tail is written carelessly."""

    def logpdf(self, x):
        return stats.laplace.logpdf(x, self.mean, self.sd / np.sqrt(2))

    def cdf(self, x):
        return stats.laplace.cdf(x, self.mean, self.sd / np.sqrt(2))

    def sf(self, x):
        return 1 - self.cdf(x)


class Lomax(dx.Distribution):
    """Its tail is so heavy, at a CV of 4, that much of its variance lies beyond any quantile that can be computed."""

    positive: ClassVar[bool] = True

    def shape(self):
        return 2 / (1 - (self.mean / self.sd) ** 2)

    def logpdf(self, x):
        scale = self.mean * (self.shape() - 1)
        return jnp.log(self.shape() / scale) - (self.shape() + 1) * jnp.log1p(x / scale)

    def cdf(self, x):
        return -jnp.expm1(jnp.log(self.sf(x)))

    def sf(self, x):
        return jnp.exp(-self.shape() * jnp.log1p(x / (self.mean * (self.shape() - 1))))


def ask(group):
    return make_request("accuracy", dx.Study(group, dx.Normal(-1, 1, 50), direction="higher"), {"threshold": 1})


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (ScaleForSd, "given the mean 3 and the SD 1, its curve has 3 and 1.814"),
        (MedianOff, "its curve has 3.05 and 1"),
        (NormalDensity, "its logpdf gives the density"),
        (SameTails, "do not add up to 1"),
    ],
)
def test_a_family_that_contradicts_itself_is_an_error(family, message):
    with pytest.raises(ValueError, match=f"diseased group's family {family.__name__} .*{message}"):
        ask(family(3, 1, 50))


@pytest.mark.parametrize("group", [Logistic(3, 1, 50), Logistic(3e6, 2, 50), Laplace(3, 1, 50), Lomax(2, 8, 50)])
def test_a_sound_family_passes(group):
    assert ask(group).grid.study.diseased is group


@pytest.mark.parametrize("fields", [None, "upper"])
def test_a_measure_must_keep_within_its_bounds(fields):
    youden = dx.Measure(lambda p: p.se - p.fpr, "youden", bounds=(0, 1))
    assert dx.accuracy(dx.from_counts(tp=9, fn=1, fp=2, tn=8), measures=youden, fields=fields)["youden"].upper < 1
    with pytest.raises(ValueError, match=r"'youden' has the bounds 0 to 1, but takes the value -0\.1"):
        dx.accuracy(dx.from_counts(tp=4, fn=6, fp=5, tn=5), measures=youden, fields=fields)
