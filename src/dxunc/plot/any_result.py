"""The plot that suits a computed result's axes."""

from matplotlib.axes import Axes

from dxunc import checks
from dxunc.model.measures import Measures
from dxunc.plot import asking, curves, maps, style
from dxunc.plot.computed import Computed
from dxunc.results.base import BaseResult


def result(result: BaseResult, measure: Measures = None, field: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw any question's result: curves along its one axis, or a heat map over two long ones.

    By default it shows the value, as a curve with its interval. `field` names any other column.
    """
    if not isinstance(result, BaseResult):
        raise TypeError(
            f"result must be what a question such as dx.accuracy returned, but is {checks.short_repr(result)}."
        )
    computed = Computed(result)
    if sum(len(result.axes[name]) > len(style.SERIES) for name in computed.varying) > 1:
        return maps.heatmap(result, computed.one_row(measure), field=field or computed.main_column, ax=ax)
    if field is None and not computed.has(*asking.INTERVAL):
        field = computed.main_column
    return curves.curve(result, measure, kind="interval", field=field, ax=ax)
