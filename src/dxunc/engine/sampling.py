"""A sampling design as arrays that a kernel reads: the covariance of totals over its rows, and resamples of them.

`model.survey` has the definitions. Rows, clusters and strata are padded to standard lengths with ones that weigh
nothing, so that other data of a similar size do not recompile.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from dxunc.checks import Floats
from dxunc.model.survey import Spread, Survey
from dxunc.propagation.autodiff import Real, over, safe_sqrt

Column = Any
"""An array that is made on the host, and read in a kernel. Indices are held as floats too."""


def standard_length(count: int) -> int:
    """A power of 4 from 256 on, and from 65,536 on a power of 2."""
    bits = max((count - 1).bit_length(), 8)
    return 2 ** (bits if bits > 16 else bits + bits % 2)


def padded(values: ArrayLike, length: int) -> Floats:
    """The values with zeros after them, along the last axis."""
    array = np.asarray(values, float)
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, length - array.shape[-1])])


def sum_by(values: Array, index: Column, count: int) -> Array:
    """The sums along the last axis of the values that have each index."""
    sums = jax.ops.segment_sum(jnp.moveaxis(values, -1, 0), jnp.asarray(index).astype(int), count)
    return jnp.moveaxis(sums, 0, -1)


def gamma_multipliers(key: Array, counts: Array) -> Array:
    """Gamma variates of mean 1 and variance 1 / count, by Wilson and Hilferty's cube (PNAS 17, 1931)."""
    third = safe_sqrt(over(1, 9 * counts))
    score = jax.random.normal(key, counts.shape, jnp.float32).astype(third.dtype)
    return jnp.maximum(1 - third**2 + third * score, 0) ** 3


class Sampling(NamedTuple):
    """The clusters and strata of some rows.

    Attributes:
        cluster: Each row's cluster.
        stratum: Each cluster's stratum. The clusters of a stratum stand together.
        cluster_factor: The factor on the square of each cluster's total, in a variance.
        stratum_factor: The same for each stratum.
        sizes: The number of clusters in each stratum.
        tested: Under partial verification, the number of all who were tested in each stratum.
        spreads: How unevenly each group's weight is spread. Its leverage is by cluster.
        least_share: The share of all the weight that is typical of one cluster, or of one who was tested.
    """

    cluster: Column
    stratum: Column
    cluster_factor: Column
    stratum_factor: Column
    sizes: Column
    tested: Column | None
    spreads: tuple[Spread, ...]
    least_share: Real

    @classmethod
    def of(cls, survey: Survey, rows: int) -> Self:
        order = np.argsort(survey.cluster_stratum, kind="stable")
        cluster = np.argsort(order)[survey.cluster]
        by_cluster, by_stratum = survey.levels
        clusters = standard_length(len(order))
        strata = standard_length(len(by_stratum.factor))
        spreads = []
        for members in (survey.diseased, ~survey.diseased):
            spread = survey.spread(members)
            leverage = np.zeros(clusters)
            leverage[cluster] = spread.leverage
            spreads.append(spread._replace(leverage=leverage))
        return cls(
            padded(cluster, rows),
            padded(survey.cluster_stratum[order], clusters),
            padded(by_cluster.factor[order], clusters),
            padded(by_stratum.factor, strata),
            padded(np.bincount(survey.cluster_stratum), strata),
            None if survey.tested is None else padded(survey.tested, strata),
            tuple(spreads),
            survey.spread().of_clusters if survey.tested is None else 1 / float(survey.tested.sum()),
        )

    def totals(self, values: Array) -> Array:
        """The sums over each cluster, of values for the rows."""
        return sum_by(values, self.cluster, len(self.stratum))

    def covariance(self, influence: Array) -> Array:
        """The covariance matrix of estimates, from each cluster's influence on each (Binder, 1983)."""
        of_strata = sum_by(influence, self.stratum, len(self.sizes))

        def squares(sums: Array, factor: Column) -> Array:
            return jnp.einsum("...iu,u,...ju->...ij", sums, factor, sums, precision="highest")

        return squares(influence, self.cluster_factor) + squares(of_strata, self.stratum_factor)

    def resample(self, key: Array) -> Array:
        """How often each row counts in one bootstrap sample of whole clusters within strata.

        A stratum of n clusters draws n - 1 (Rao and Wu, JASA 83, 1988). Under partial verification the number who were
        tested in each stratum is drawn too.
        """
        of_clusters, of_strata = jax.random.split(key)
        sizes = jnp.asarray(self.sizes)
        stratum = jnp.asarray(self.stratum).astype(int)
        size = sizes[stratum]
        start = (jnp.cumsum(sizes) - sizes)[stratum]
        place = jnp.arange(len(stratum))
        draws = (place < sizes.sum()) & ((place > start) | (size == 1))
        chosen = start + jnp.floor(jax.random.uniform(of_clusters, stratum.shape) * size)
        times = sum_by(draws * size / jnp.maximum(size - 1, 1), chosen, len(stratum))
        if self.tested is not None:
            times = times * gamma_multipliers(of_strata, jnp.asarray(self.tested))[stratum]
        return times[jnp.asarray(self.cluster).astype(int)]
