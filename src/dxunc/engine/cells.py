"""The counts that tie two tests' rates together, and where those counts stand at normal scores.

Each group has four cells. For two tests on the same patients they are: both positive, the first alone, the second
alone, and neither. For two sets of patients from one survey they are: positive in the first set, positive in the
second, negative in the first, and negative in the second.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.engine.arguments import RULES, SIDES
from dxunc.model.study import GROUPS
from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.climb import dot, total

CELLS = 8
Calls = dict[str, tuple[Any, Any]]
"""The positive and the negative total, by test or rule."""

Totals = list[list[Array]]
"""For each group, its four cells. They are kept apart, so that a search over many points runs in one loop."""


def calls(cells: Iterable[Any], same_patients: bool) -> Calls:
    """The totals of one group's four cells."""
    a, b, c, d = cells
    if not same_patients:
        return {"first": (a, c), "second": (b, d)}
    return {"first": (a + b, c + d), "second": (a + c, b + d), "both": (a, b + c + d), "either": (a + b + c, d)}


def _apart(array: Array) -> Totals:
    return [list(jnp.unstack(of_group, axis=-1)) for of_group in jnp.unstack(array, axis=-2)]


def slopes_by_cell(totals: Array, same_patients: bool) -> dict[str, Array]:
    """The derivatives of each rate and prevalence by the eight totals. Each is a part over a whole, and so linear."""
    shares: dict[str, tuple[Any, Any]] = {}
    for part, (positive, negative) in calls(
        np.eye(CELLS).reshape(CELLS, 2, 4).transpose(2, 0, 1), same_patients
    ).items():
        tested = positive + negative
        shares |= {f"{part} {name}_rate": (positive[:, row], tested[:, row]) for row, name in enumerate(GROUPS)}
        if part in SIDES:
            shares[f"{part} prevalence"] = tested[:, 0], tested.sum(axis=1)
    parts, wholes = (jnp.asarray(np.stack(rows), totals.dtype) for rows in zip(*shares.values(), strict=True))
    totals = totals[..., None, :]
    size = (totals * wholes).sum(axis=-1, keepdims=True)
    share = over((totals * parts).sum(axis=-1, keepdims=True), size)
    return dict(zip(shares, jnp.moveaxis(over(parts - share * wholes, size), -2, 0), strict=True))


class Cells(NamedTuple):
    """Arrays that have the axis of points first, if they have it.

    Attributes:
        counts: The patients, by group and cell. With `units` they are effective numbers.
        errors: For each rate, and for a survey's prevalence, how far each of eight independent errors moves it.
        dof: The degrees of freedom of those errors.
        units: The weight that one effective patient has in a cell, if the rows are not independent and alike.
        mixing: Then also a square root of the correlation of the eight cells.
        partners: By group and test, the chance that the other test is positive in those who are near the threshold.
        drifts: By each uncertain size of a further error, the derivatives of the groups' shares in their cells.
    """

    counts: Array
    errors: Mapping[str, Array]
    dof: Real
    units: Array | None = None
    mixing: Array | None = None
    partners: Array | None = None
    drifts: Mapping[str, Array] | None = None

    @classmethod
    def of_independent(cls, counts: Array) -> Self:
        """The cells of independent patients who each had both tests, from their numbers by group and cell."""
        totals = counts.reshape(*counts.shape[:-2], CELLS)
        slopes = slopes_by_cell(totals, same_patients=True)
        return cls(counts, {name: slope * safe_sqrt(totals) for name, slope in slopes.items()}, jnp.inf)

    def only(self, joint: bool, prevalence: bool) -> Self:
        """Without the errors of `both` and `either`, or of the prevalence, unless they are wanted."""

        def is_wanted(name: str) -> bool:
            return (joint or not name.startswith(RULES)) and (prevalence or not name.endswith("prevalence"))

        return self._replace(errors={name: error for name, error in self.errors.items() if is_wanted(name)})

    def resized(self, growths: Mapping[str, Real]) -> Self:
        """The cells of a larger or smaller study. `growths` has the factor for each test's groups and its whole."""

        def growth_of(name: str) -> Array:
            part, quantity = name.split()
            return jnp.asarray(growths[f"{part if part in SIDES else SIDES[0]} {quantity.removesuffix('_rate')}"])

        errors = {name: error / jnp.sqrt(growth_of(name))[..., None] for name, error in self.errors.items()}
        by_cell = jnp.broadcast_arrays(*(growths[f"{side} {name}"] for name in GROUPS for side in 2 * SIDES))
        counts = self.counts * jnp.stack(by_cell, axis=-1).reshape(*by_cell[0].shape, 2, 4)
        dof = jnp.maximum(self.dof * jnp.minimum(*(growths[f"{side} prevalence"] for side in SIDES)), 1)
        return self._replace(counts=counts, errors=errors, dof=dof)

    def corrected(self, first: Array, second: Array) -> Self:
        """Two nested thresholds' cells, with each group's rate of positive results at each moved by so much."""
        units = 1.0 if self.units is None else self.units
        totals = self.counts * units
        change = jnp.stack(jnp.broadcast_arrays(second, first - second, 0 * first, -first), axis=-1)
        return self._replace(counts=jnp.maximum(totals + change * totals.sum(axis=-1, keepdims=True), 0) / units)

    def drifts_of(self, rule: str, group: str) -> dict[str, Array]:
        """The derivatives of a rule's rate of positive results by those sizes."""
        row = GROUPS.index(group)
        return {size: calls(_apart(drift)[row], True)[rule][0] for size, drift in (self.drifts or {}).items()}

    def observed(self) -> Totals:
        return _apart(self.counts if self.units is None else self.counts * self.units)

    def _mixed(self, scores: Sequence[Real]) -> list[Sequence[Real]]:
        """The cells' own scores, by group."""
        if self.mixing is not None:
            scores = [dot(list(jnp.unstack(row, axis=-1)), list(scores)) for row in jnp.unstack(self.mixing, axis=-2)]
        return [scores[:4], scores[4:]]

    def _moved(self, scores: Sequence[Sequence[Real]], divisor: int) -> Totals:
        @jax.jit  # so that it is traced once
        def moved(count: Array, score: Real) -> Array:
            root = score / 2 + safe_sqrt(count + score**2 / divisor)
            return jnp.where(root > 0, root**2, 0)

        counts = [list(map(moved, *of_group)) for of_group in zip(_apart(self.counts), scores, strict=True)]
        return counts if self.units is None else jax.tree.map(jnp.multiply, counts, _apart(self.units))

    def in_pearsons_region(self, scores: Sequence[Real], possible: Sequence[Real]) -> Totals:
        """The totals at eight independent scores, such that each group's shares p have Pearson's statistic s².

        That is the sum of (k - n p)² / (n p) over its counts k of n, and s² is the sum of its squared scores. A free
        count at its own score r stands at (r / 2 + sqrt(k + r² / 4))². Leaving the group's total free so would turn s²
        into 2 n (sqrt(1 + s² / n) - 1), so the scores are shortened to that. A cell that cannot occur has no score.
        """
        shortened = []
        for of_group, counts in zip(self._mixed(scores), _apart(self.counts), strict=True):
            of_group = list(map(jnp.multiply, of_group, possible))
            factor = jnp.sqrt(2 / (1 + jnp.sqrt(1 + over(dot(of_group, of_group), total(counts)))))
            shortened.append([score * factor for score in of_group])
        return self._moved(shortened, 4)

    def for_a_difference(self, scores: Sequence[Real], same_patients: bool) -> Totals:
        """The totals at eight independent scores, for the limits of a contrast.

        For the same patients Pearson's region covers too much when discordant pairs are few. With r² / 12 in place of
        r² / 4, which is nearly the likelihood ratio's region, it covers too little. With r² / 6 a difference of rates
        covers as Tango's interval does (Stat. Med. 17, 1998).
        """
        return self._moved(self._mixed(scores), 6 if same_patients else 4)
