"""The counts that tie two tests' rates together, and where those rates stand at normal scores.

Each group has four cells. For two tests on the same patients they are: both positive, the first alone, the second
alone, and neither. For two sets of patients from one survey they are: positive in the first set, positive in the
second, negative in the first, and negative in the second.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dxunc.propagation.autodiff import safe_sqrt

SIDES = ("first", "second")
CELLS = 8


def calls(cells: Any, same_patients: bool) -> tuple[Any, Any]:
    """The positive and the negative totals. The last axis runs over a group's cells, and then over the two tests."""
    if same_patients:
        return cells[..., :1] + cells[..., 1:3], cells[..., 3:] + cells[..., 2:0:-1]
    return cells[..., :2], cells[..., 2:]


class Cells(NamedTuple):
    """Arrays that have a grid's axes first.

    Attributes:
        counts: The patients, by group and cell. With `units` they are effective numbers.
        errors: For each rate, and for a survey's prevalence, how far each of eight independent errors moves it.
        dof: The degrees of freedom of those errors.
        units: The weight that one effective patient has in a cell, if the rows are not independent and alike.
        mixing: Then also a square root of the correlation of the eight cells.
    """

    counts: Any
    errors: dict[str, Any]
    dof: Any
    units: Any = None
    mixing: Any = None

    def totals(self, scores: Array | None, same_patients: bool) -> tuple[Array, Array]:
        """`calls`, by group and test, where the cells stand at eight independent scores along a last axis.

        A count k stands at (s / 2 + sqrt(k + s² / 4))² in Pearson's region, which gives Wilson's interval. For the
        same patients that covers too much when discordant pairs are few, and with s² / 12, which is nearly the
        likelihood ratio's region, too little. With s² / 6 a difference of rates covers as Tango's interval does.
        """
        moved = self.counts
        if scores is not None:
            if self.mixing is not None:
                scores = (self.mixing * scores[..., None, :]).sum(axis=-1)
            scores = scores.reshape(*scores.shape[:-1], 2, 4)
            root = scores / 2 + safe_sqrt(self.counts + scores**2 / (6 if same_patients else 4))
            moved = jnp.where(root > 0, root**2, 0)
        return calls(moved if self.units is None else moved * self.units, same_patients)
