"""The cells of two tests from each row's share in them, as a survey, another assay or a traced threshold needs.

Everything here is for one point, whose numbers are scalars.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.engine.cells import CELLS, Cells, slopes_by_cell
from dxunc.engine.sampling import Column, Sampling
from dxunc.model.another_assay import AddedError, AnotherAssay
from dxunc.model.counted.moved_counts import edge
from dxunc.model.crossing import chance_below
from dxunc.propagation.autodiff import Real, linearise, over
from dxunc.propagation.normal import normal_score

_FEW = 4  # as for one test under another assay: a cell of about so few results keeps half the width of a plain count


class Readout(NamedTuple):
    """How a test is read at a point."""

    threshold: Real
    sign: Real
    another_assay: AnotherAssay | None


class RowResults(NamedTuple):
    """One test's results, times its direction's sign so that the higher ones are positive.

    Attributes:
        tested: 1 for a row that has a result, and else 0.
        normal_scores: Each result's rank in its group, as a normal score.
        step: The step to which the results are rounded.
        strict: 1 if a result on the threshold is negative, and else 0.
    """

    keys: Column
    censored: Column
    tested: Column
    normal_scores: Column | None
    step: Real
    strict: Real

    def chances(self, readout: Readout) -> tuple[Array, Array]:
        """Each row's chance of being positive and of being negative. A censored result may be neither."""
        threshold = readout.sign * readout.threshold
        beyond = jnp.where(self.strict > 0, self.keys > threshold, self.keys >= threshold)
        positive = jnp.where(self.censored == 0, beyond, (self.censored > 0) & (self.keys >= threshold))
        negative = jnp.where(self.censored == 0, ~beyond, (self.censored < 0) & (self.keys <= threshold))
        if (assay := readout.another_assay) is not None:
            u = 0.0 if assay.added is None else assay.added.u(self.keys)
            reported = self.keys * assay.gain + readout.sign * assay.offset
            turning = edge(readout.threshold, readout.sign, self.step, self.strict)
            chance = chance_below(reported, turning, u, self.step * assay.gain)
            positive = jnp.where(self.censored == 0, chance, positive)
            negative = jnp.where(self.censored == 0, 1 - chance, negative)
        return positive * self.tested, negative * self.tested


class PairedRows(NamedTuple):
    """Both tests' results in the same rows. `weights` has a row for each group, with 0 for those of the other.

    A weight is a number of patients or, with `sampling`, a share of the survey's whole weight.
    """

    tests: tuple[RowResults, ...]
    weights: Column
    sampling: Sampling | None
    dof: Real


def _shares(first: Sequence[Array], second: Sequence[Array], same_patients: bool, own_errors: bool) -> Array:
    """Each row's share in the four cells. The errors of two assays are their `own`, and those of one go together."""
    if not same_patients:
        return jnp.stack([first[0], second[0], first[1], second[1]])
    if own_errors:
        return jnp.stack([one * other for one in first for other in second])
    both = jnp.minimum(first[0], second[0])
    neither = jnp.minimum(first[1], second[1])
    decided = (first[0] + first[1]) * (second[0] + second[1])
    return decided * jnp.stack([both, first[0] - both, second[0] - both, neither])


def _moments(rows: PairedRows, shares: Array) -> tuple[Array, Array, Array]:
    """The eight totals, their covariance, and a floor for their units.

    The covariance holds that of a Poisson number of rows or clusters, which changes no rate, and leaves the cells of
    independent patients uncorrelated. The floor widens the limits of a cell that only few show.
    """
    weights = jnp.asarray(rows.weights)
    sampling = rows.sampling
    weighted = weights[:, None] * shares
    totals = weighted.sum(axis=-1)
    if sampling is None:
        squares = jnp.einsum("gir,jr->gij", weighted, shares, precision="highest")
        floor = (1 - over(jnp.diagonal(squares, axis1=1, axis2=2), totals)) * _FEW / (totals + _FEW)
        return totals.ravel(), jax.scipy.linalg.block_diag(*squares), floor.ravel()
    of_clusters = sampling.totals(weighted)
    cluster_weights = sampling.totals(weights)
    influence = of_clusters - totals[..., None] * cluster_weights.sum(axis=0)
    squares = (
        sampling.covariance(influence.reshape(CELLS, -1))
        + jnp.outer(totals.ravel(), totals.ravel()) * sampling.least_share
    )
    if sampling.tested is not None:
        # A cell may hide patients as heavy as those of the other group who have the same results.
        products = (weighted * weights[:, None]).sum(axis=-1)
        heavy = jnp.maximum(over(products.sum(axis=0), totals.sum(axis=0)), sampling.least_share)
        hidden = jnp.maximum(heavy - over(products, totals), 1e-9 * sampling.least_share)
        return totals.ravel(), squares, (hidden * _FEW / (totals / heavy + _FEW)).ravel()
    floors = []
    for group, spread in enumerate(sampling.spreads):
        size = weights[group].sum()
        rate = totals[group] / size
        influence = (of_clusters[group] - rate[:, None] * cluster_weights[group]) / size
        plain, levered = jnp.diagonal(sampling.covariance(jnp.stack([influence, influence * spread.leverage])), 0, 1, 2)
        members = weights[group] > 0
        events = sampling.totals(shares * members)
        shown = (jnp.minimum(count, 1).sum(axis=-1) for count in (events, sampling.totals(1.0 * members) - events))
        rarer = jnp.minimum(*shown)
        of_one = (weighted[group] * shares).sum(axis=-1) / size - rate**2  # p (1 - p), for whole events
        inverse_size: Any = over(levered, jnp.where(rarer > 1e-6, of_one, 0))
        guarded = spread.guarded(inverse_size, cast(Any, rarer))
        floors.append(size * jnp.maximum(guarded - over(plain, jnp.where(rarer > 0, rate * (1 - rate), 0)), 0))
    return totals.ravel(), squares, jnp.concatenate(floors)


def _root(matrix: Array) -> Array:
    """Cholesky's L, with L Lᵀ equal to a covariance that may be singular. It is held constant.

    It is written out because JAX's batches of LAPACK calls wait for XLA's own threads: as many programs side by side
    as there are cores then never end.
    """
    matrix = jax.lax.stop_gradient(matrix)
    noise = 100 * jnp.finfo(matrix.dtype).eps * jnp.diagonal(matrix)

    def take_column(rest: Array, index: Array) -> tuple[Array, Array]:
        pivot = rest[index, index]
        is_new = pivot > noise[index]
        column = jnp.where(is_new, rest[index] / jnp.sqrt(jnp.where(is_new, pivot, 1)), 0)
        return rest - jnp.outer(column, column), column

    return jax.lax.scan(take_column, matrix, jnp.arange(len(matrix)))[1].T


def _partners(rows: PairedRows, positives: Sequence[Array]) -> Array:
    """By group and test, the share of those near its threshold in whom the other test is positive.

    Nearness is a normal kernel on the scale of the group's normal scores, of width n^(-1/5).
    """
    weights = jnp.asarray(rows.weights)
    members = weights > 0
    width = members.sum(axis=-1, keepdims=True) ** -0.2
    partners = []
    for test, positive, other in zip(rows.tests, positives, positives[::-1], strict=True):
        rate = jnp.clip(
            (weights * positive).sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True), 1e-6, 1 - 1e-6
        )
        distance = (jnp.asarray(test.normal_scores) - normal_score(1 - rate, rate)) / width
        near = weights * jax.nn.softmax(-(distance**2) / 2, axis=-1, where=members)
        partners.append((near * other).sum(axis=-1) / near.sum(axis=-1))
    return jnp.stack(partners, axis=-1)


def cells_of(rows: PairedRows, same_patients: bool, own_errors: bool, readouts: Sequence[Readout]) -> Cells:
    """The cells at one point."""
    first, second = (test.chances(readout) for test, readout in zip(rows.tests, readouts, strict=True))
    totals, squares, floor = _moments(rows, _shares(first, second, same_patients, own_errors))
    # An empty cell has no spread of its own, so it takes its unit from the floor alone.
    units = over(jnp.diagonal(squares), totals) + floor
    guarded = squares + jnp.diag(jnp.where(totals > 0, totals * floor, 1))
    sizes = jnp.sqrt(jnp.diagonal(guarded))
    root, mixing = jax.vmap(_root)(jnp.stack([squares, guarded / jnp.outer(sizes, sizes)]))
    errors = {
        name: (slope[:, None] * root).sum(axis=0) for name, slope in slopes_by_cell(totals, same_patients).items()
    }
    partners = None if rows.tests[0].normal_scores is None else _partners(rows, (first[0], second[0]))
    return Cells((totals / units).reshape(2, 4), errors, rows.dof, units.reshape(2, 4), mixing, partners)


def drifts_of(rows: PairedRows, sizes: Sequence[str], readouts: Sequence[Readout]) -> dict[str, Array]:
    """The derivatives of each group's shares in its cells, by the named sizes of both tests' further errors.

    They do not follow from each test's own, since such an error also weakens the tie between the two results.
    """

    def cell_shares(added_sd: Real = 0.0, added_cv_percent: Real = 0.0) -> Array:
        chances = []
        for test, readout in zip(rows.tests, readouts, strict=True):
            assay = readout.another_assay
            assert assay is not None and assay.added is not None
            larger = AddedError(assay.added.sd + added_sd, assay.added.cv + added_cv_percent / 100)
            chances.append(test.chances(readout._replace(another_assay=assay._replace(added=larger))))
        totals = (jnp.asarray(rows.weights)[:, None] * _shares(chances[0], chances[1], True, True)).sum(axis=-1)
        return totals / totals.sum(axis=-1, keepdims=True)

    return linearise(cell_shares, dict.fromkeys(sizes, 0.0))[1]
