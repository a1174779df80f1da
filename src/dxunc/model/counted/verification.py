"""The scores of a study in which only some patients got the reference standard.

Within a stratum the verified patients are a random sample. So each stratum has a score for its share of all who were
tested, one for its rate of disease, and one for each group's rate of positive results. Se, Sp and the prevalence follow
by Bayes' rule (Begg and Greenes, Biometrics 39, 1983). Unlike an effective size, this allows for the diseased patients
that a thinly verified stratum may hide.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.checks import Floats
from dxunc.model.design_effects import Column
from dxunc.model.direction import ties_go_up
from dxunc.model.empirical import Empirical
from dxunc.model.sampled import SampledResults
from dxunc.model.study import GROUPS
from dxunc.model.survey import Mask
from dxunc.propagation.autodiff import Real
from dxunc.propagation.region import Scores, inward
from dxunc.propagation.wilson import wilson

_SHARE = "share of stratum"
_DISEASE = "disease in stratum"


class Proportion(NamedTuple):
    """A proportion counted among 1 / `weight`. Censored results may leave it open from `least` to `most`."""

    least: Column
    most: Column
    weight: Column

    def at(self, score: Real) -> tuple[Array, Array]:
        return wilson(jnp.where(score < 0, self.least, self.most), self.weight, score)


Stratum = dict[str, dict[str, Proportion]]
"""A stratum's proportions by what they are, each under the name of its score."""


class Strata(NamedTuple):
    """The strata at a threshold. Each one's share is of those in no earlier one, so the shares are independent."""

    strata: tuple[Stratum, ...]

    def centre(self) -> dict[str, Real]:
        """Where a search of their scores starts."""
        proportions = (pair for stratum in self.strata for named in stratum.values() for pair in named.items())
        starts: dict[str, Real] = {}
        for name, proportion in proportions:
            starts[name] = jnp.where(proportion.weight > 0, inward(proportion.least), starts.get(name, 0.0))
        return starts

    def _at(self, kind: str, scores: Scores) -> tuple[Array, Array]:
        """One kind of proportion at its scores, and 1 less it, with the strata that have it along a last axis.

        The strata are computed as one array, so that the program does not grow with their number.
        """
        named = [pair for stratum in self.strata for pair in stratum.get(kind, {}).items()]
        columns = zip(*((*proportion, scores.get(name, 0.0)) for name, proportion in named), strict=True)
        *proportion, score = (jnp.stack(jnp.broadcast_arrays(*column), axis=-1) for column in columns)
        return Proportion(*proportion).at(score)

    def _shares(self, scores: Scores) -> Array:
        """Each stratum's share of all who were tested. The last one has the rest."""
        if len(self.strata) == 1:
            return jnp.ones(1)
        share, later = self._at(_SHARE, scores)
        one = jnp.ones_like(share[..., :1])
        return jnp.concatenate([share, one], axis=-1) * jnp.concatenate([one, jnp.cumprod(later, axis=-1)], axis=-1)

    def at(self, scores: Scores) -> tuple[dict[str, tuple[Real, Real]], Real]:
        """Each group's rates of positive and of negative results, and the prevalence."""
        shares = self._shares(scores)
        rates: dict[str, tuple[Real, Real]] = {}
        sizes = {}
        for name, of_group in zip(GROUPS, self._at(_DISEASE, scores), strict=True):
            positive, negative = ((shares * of_group * rate).sum(axis=-1) for rate in self._at(name, scores))
            sizes[name] = positive + negative
            rates[name] = positive / sizes[name], negative / sizes[name]
        return rates, sizes["diseased"]


class StrataLookup(NamedTuple):
    """The strata at every threshold or category. An array's entries are those of `Results.steps`."""

    values: Floats | Array
    strata: tuple[Stratum, ...]

    @classmethod
    def of(cls, design: SampledResults, direction: str | None) -> "StrataLookup":
        """The table of positive results in a direction, or with None that of the results in each category."""
        assert design.tested is not None and design.extents is not None
        ends = design.extents
        values = np.union1d(design.values, ends)
        length = 4 ** max(4, int(np.log(len(values)) / np.log(4)) + 1)
        points = np.repeat(np.append(values, np.inf), 2)[:-1]  # below each value, at it, and above the last
        points[:-1:2] = np.append(-np.inf, (values[1:] + values[:-1]) / 2)
        points = np.pad(points, (0, 2 * length - len(points)), mode="edge")
        strata = list[Stratum]()
        left = int(design.tested.sum())
        for block in _blocks(ends):
            varies = _varies(ends, block, points, direction)
            for rank, index in enumerate(block):
                among = design.stratum == index
                tested = int(design.tested[index])
                rate = float(design.diseased[among].mean())
                stratum = {_DISEASE: {f"{_DISEASE} {len(strata)}": Proportion(rate, rate, 1 / int(among.sum()))}}
                if left > tested:
                    stratum[_SHARE] = {f"{_SHARE} {len(strata)}": Proportion(tested / left, tested / left, 1 / left)}
                for name, members in zip(GROUPS, (among & design.diseased, among & ~design.diseased), strict=True):
                    # A group that the stratum does not show is taken to have results like those of the other.
                    shares = _shares(design, members if members.any() else among, points, direction)
                    stratum[name] = {f"{name} {rank}": Proportion(*shares, varies / max(members.sum(), 1))}
                strata.append(stratum)
                left -= tested
        return cls(np.pad(values, (0, length - len(values)), constant_values=np.inf), tuple(strata))

    def read(self, x: Real, growth: Real) -> Strata:
        """The strata at x, in a study `growth` times as large."""
        index = jnp.searchsorted(self.values, x)
        index = 2 * index + (jnp.asarray(self.values)[index] == x)

        def at(proportion: Proportion) -> Proportion:
            least, most, weight = (jnp.asarray(column)[index] if jnp.ndim(column) else column for column in proportion)
            return Proportion(least, most, weight / growth)

        return Strata(
            tuple(
                {kind: {name: at(proportion) for name, proportion in named.items()} for kind, named in stratum.items()}
                for stratum in self.strata
            )
        )


def _blocks(extents: Floats) -> list[list[int]]:
    """The strata in rising order, those whose results overlap together.

    A threshold divides only one block, so the blocks can share the scores of their rates of positive results.
    """
    blocks: list[list[int]] = []
    for index in np.argsort(extents[:, 0], kind="stable").tolist():
        if not blocks or extents[index, 0] > extents[blocks[-1], 1].max():
            blocks.append([])
        blocks[-1].append(index)
    return blocks


def _varies(extents: Floats, block: list[int], points: Floats, direction: str | None) -> Floats:
    """1 where a block's rate is a matter of chance. Elsewhere the result itself put the patients in these strata."""
    low = extents[block, 0].min()
    high = extents[block, 1].max()
    if direction is None:
        return 1.0 * ((low < high) & (low <= points) & (points <= high))
    first, last = low == extents.min(), high == extents.max()
    if ties_go_up(direction):
        return 1.0 * ((first | (low < points)) & (last | (points <= high)))
    return 1.0 * ((first | (low <= points)) & (last | (points < high)))


def _shares(design: SampledResults, among: Mask, points: Floats, direction: str | None) -> tuple[Floats, Floats]:
    """The least and the greatest share of these results that is positive at each point, or equal to it."""
    if direction is None:
        x = np.sort(design.values[among])
        share = (np.searchsorted(x, points, "right") - np.searchsorted(x, points, "left")) / len(x)
        return share, share
    positive, negative = Empirical(design.values[among], censored=design.censored[among]).decided(points, direction)
    return positive / among.sum(), 1 - negative / among.sum()
