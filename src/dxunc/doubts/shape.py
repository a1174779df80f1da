"""What two fitted or stated groups imply: how far they reach, which is higher, and where the posterior turns back."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from dxunc.checks import Floats
from dxunc.grid import numpy_curves
from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.families import FAMILIES
from dxunc.model.study import Study
from dxunc.model.transform import BoxCox
from dxunc.text.doubt import Span

FARTHEST = 4.0
"""Beyond this normal score a group has 3 members in 100,000."""
_SCORES = np.linspace(-7, 7, 141)
_CLEAR_TENDENCY = 0.05
_TURNED_ODDS = 2.0
_TURNED_PROBABILITY = 0.01


@dataclass(frozen=True, eq=False)
class Shape:
    """Two groups on the scale of `transform`. Whatever goes in or comes out is in the results' own unit."""

    diseased: Distribution
    nondiseased: Distribution
    transform: BoxCox | None

    def _ends(self, diseased: float, nondiseased: float) -> Floats:
        """Each group's quantiles at its score below and above the median."""
        pairs = (self.diseased, diseased), (self.nondiseased, nondiseased)
        return numpy_curves.restored(
            [numpy_curves.at_scores(group, np.array([-z, z])) for group, z in pairs], self.transform
        )

    def span(self, diseased: float, nondiseased: float) -> Span:
        """The results within these normal scores of either group."""
        ends = self._ends(diseased, nondiseased)
        return float(ends.min()), float(ends.max())

    @cached_property
    def gap(self) -> list[Span]:
        """The results between groups that lie so far apart that neither reaches them, if there are any."""
        low, high = self._ends(FARTHEST, FARTHEST).T
        return [(float(high.min()), float(low.max()))] if high.min() < low.max() else []

    @cached_property
    def reach(self) -> Span:
        """The results within `FARTHEST` of either group."""
        return self.span(FARTHEST + 1e-6, FARTHEST + 1e-6)

    @cached_property
    def expected(self) -> Span:
        """The results within 3 SD of either group, or more where a small sample leaves the SD in doubt.

        The formula is close to the 99.5 % tolerance limit for 2.5 SD.
        """
        sizes = np.array([self.diseased.n, self.nondiseased.n])
        return self.span(*np.clip(2.5 + 9 / np.sqrt(sizes - 1), 3, 6))

    @cached_property
    def _landmarks(self) -> Floats:
        points = np.concatenate([numpy_curves.at_scores(group, _SCORES) for group in (self.diseased, self.nondiseased)])
        return np.unique(points[np.isfinite(points)])

    @cached_property
    def area(self) -> float:
        """The probability that a diseased result is the higher of a pair, to about three decimals."""
        ill, well = (numpy_curves.below(group, self._landmarks) for group in (self.diseased, self.nondiseased))
        return float(np.trapezoid(np.r_[0, well, 1], np.r_[0, ill, 1]))

    def _log_ratio(self, y: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return numpy_curves.log_density(self.diseased, y) - numpy_curves.log_density(self.nondiseased, y)

    def posterior(self, x: Floats, prevalence: float) -> Floats:
        return special.expit(self._log_ratio(numpy_curves.transformed(x, self.transform)) + special.logit(prevalence))

    @cached_property
    def _rising(self) -> tuple[Floats, Floats, Floats]:
        """Results, their log likelihood ratios, and these as they would be if they never turned back.

        The ratio is followed outward from between the groups' medians.
        """
        sign = np.sign(self.area - 0.5)
        ratio = self._log_ratio(self._landmarks)
        y = self._landmarks[~np.isnan(ratio)]
        ratio = sign * ratio[~np.isnan(ratio)]
        centre = np.mean([numpy_curves.at_scores(group, np.zeros(1)) for group in (self.diseased, self.nondiseased)])
        middle = int(np.searchsorted(y, centre))
        steady = np.r_[np.minimum.accumulate(ratio[:middle][::-1])[::-1], np.maximum.accumulate(ratio[middle:])]
        return numpy_curves.restored(y, self.transform), sign * ratio, sign * steady

    def turned(self, prevalence: float) -> list[Span]:
        """Where the posterior has turned back by enough to matter. A marker with no tendency has no way back."""
        if abs(self.area - 0.5) < _CLEAR_TENDENCY:
            return []
        x, ratio, steady = self._rising
        if not len(x):  # groups so narrow that both densities underflow
            return []
        prior = special.logit(prevalence)
        with np.errstate(invalid="ignore"):
            back = abs(ratio - steady) > np.log(_TURNED_ODDS)
        back &= abs(special.expit(ratio + prior) - special.expit(steady + prior)) > _TURNED_PROBABILITY
        edges = np.r_[-np.inf, x[:-1] / 2 + x[1:] / 2, np.inf][np.diff(np.r_[False, back, False])]
        return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


@lru_cache(maxsize=32)
def _built_in(transform: tuple[float, float] | None, groups: tuple[tuple[type, float, float, float], ...]) -> Shape:
    diseased, nondiseased = (family(mean, sd, n) for family, mean, sd, n in groups)
    return Shape(diseased, nondiseased, None if transform is None else BoxCox(*transform))


def shape_of(study: Study, overrides: dict[str, float]) -> Shape:
    """The study's groups under any overrides of their means and SDs. A user's family may change, and is not kept."""
    groups = []
    for name, group in study.kind.families.items():
        changes = {field: overrides[f"{name}_{field}"] for field in ("mean", "sd") if f"{name}_{field}" in overrides}
        groups.append(replace(group, **changes))
    scale = study.transform
    if any(type(group) not in FAMILIES.values() for group in groups):
        return Shape(groups[0], groups[1], scale)
    keys: tuple[tuple[type, float, float, float], ...] = tuple(
        (type(group), float(group.mean), float(group.sd), float(group.n)) for group in groups
    )
    return _built_in(None if scale is None else (float(scale.power), float(scale.scale)), keys)
