"""What the two ways of computing a study ask of a grid: families are evaluated, and counts are looked up."""

from typing import NamedTuple

from dxunc.model.assay import CALIBRATION_AXES
from dxunc.model.study import Study


class Demands(NamedTuple):
    """The sizes and freedoms of one of those ways.

    Attributes:
        watched: The field whose NaN makes a point undefined. At a count of 0, an interval may exist where u does not.
        searched_verbs: The verbs whose default limits are searched for, which costs many times as much as all the rest.
        most_searched: The most points that one program searches on a CPU. More would leave its cache.
        searches_in_stages: Whether more points are searched in stages, and not as many small grids.
        unsearched_axes: The axes that a search is spared, since their errors join it afterwards.
        by_reciprocals: Whether a division may change its last bit. In a look-up, that bit may decide a tie.
        quick_to_compile: Whether its programs gain little from full optimisation.
        arrays_of_limits: What the limits store: for each measure without the assay's axes, once without the axis n, for
            each measure on the whole grid, and once on the whole grid.
    """

    watched: str
    searched_verbs: tuple[str, ...]
    most_searched: int
    searches_in_stages: bool
    unsearched_axes: tuple[str, ...]
    by_reciprocals: bool
    quick_to_compile: bool
    arrays_of_limits: tuple[int, int, int, int]


_OF_FAMILIES = Demands(
    watched="u_sampling",
    searched_verbs=("posterior",),
    most_searched=2**12,
    searches_in_stages=False,
    unsearched_axes=(),
    by_reciprocals=True,
    quick_to_compile=False,
    arrays_of_limits=(0, 0, 0, 4),
)
_OF_COUNTS = Demands(
    watched="value",
    searched_verbs=("accuracy", "posterior"),
    most_searched=2**11,
    searches_in_stages=True,
    unsearched_axes=CALIBRATION_AXES,
    by_reciprocals=False,
    quick_to_compile=True,
    arrays_of_limits=(12, 12, 2, 0),
)


def demands(study: Study) -> Demands:
    return _OF_COUNTS if study.is_empirical else _OF_FAMILIES
