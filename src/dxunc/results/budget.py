"""A budget as a tidy table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

    from dxunc.model.pipeline.budget import Line


def budget_frame(axes: Mapping[str, NDArray[Any]], lines: Mapping[tuple[str, str], "Line"]) -> "pd.DataFrame":
    """A row for each (part, input) at each point. For one point the rows are ranked by contribution."""
    import pandas as pd

    shape = tuple(map(len, axes.values()))
    points = dict(zip(axes, map(np.ravel, np.meshgrid(*axes.values(), indexing="ij")), strict=True))
    frames = [
        pd.DataFrame(
            {
                **points,
                "input": name,
                "part": part,
                **{field: np.broadcast_to(numbers, shape).ravel() for field, numbers in line._asdict().items()},
            }
        )
        for (part, name), line in lines.items()
    ]
    frame = pd.concat(frames, ignore_index=True)
    return frame if axes else frame.sort_values("contribution", ascending=False, ignore_index=True)
