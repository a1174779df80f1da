"""Results as the reader hands them on, with their censoring, their rows, and how the patients were sampled."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats

Codes = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Design:
    """How some results were sampled. It holds codes from 0 in place of ids, and so names no patient.

    Attributes:
        cluster: Each result's cluster. Without the option `cluster`, each result is its own.
        weight: Each result's weight, which is above 0; 1 without the option `weights`.
        cluster_stratum: The stratum of every cluster in the source, also of those whose rows were left out.
        columns: The options that were given, each with its column's name.
        verified_by: Each result's place in `verified_names`, if a column decided who got the reference standard.
        cutoffs: The cut-offs of the result itself that decided it, in rising order.
    """

    cluster: Codes
    weight: Floats
    cluster_stratum: Codes
    columns: dict[str, str]
    verified_by: Codes | None = None
    verified_names: tuple[str, ...] = ()
    cutoffs: tuple[float, ...] = ()

    @property
    def stratum(self) -> Codes:
        """Each result's stratum."""
        return self.cluster_stratum[self.cluster]

    def __getitem__(self, rows: Any) -> "Design":
        verified_by = None if self.verified_by is None else self.verified_by[rows]
        return replace(self, cluster=self.cluster[rows], weight=self.weight[rows], verified_by=verified_by)


@dataclass(frozen=True, eq=False)
class Sample:
    """Results, and for each -1 if it lies below its stated limit, 1 if above, and 0 if it was measured.

    `rows` says where each came from: a file's row number, a DataFrame's index, or a position in an array.
    `design` is None for independent patients drawn at random. `subgroup` holds each one's label in the column that
    divides the patients ("" if it has none), or its number there if that column is cut into bands.
    """

    values: Floats
    censored: NDArray[np.int8]
    rows: NDArray[Any] | None = None
    design: Design | None = None
    subgroup: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Sample":
        return Sample(
            self.values[rows],
            self.censored[rows],
            None if self.rows is None else self.rows[rows],
            None if self.design is None else self.design[rows],
            None if self.subgroup is None else self.subgroup[rows],
        )

    @property
    def measured(self) -> Floats:
        return self.values[self.censored == 0]

    @property
    def below(self) -> Floats:
        return self.values[self.censored < 0]

    @property
    def above(self) -> Floats:
        return self.values[self.censored > 0]
