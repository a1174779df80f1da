"""A computed result as the plots read it: its rows and columns along chosen axes, and the doubts to show."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.grid.axes import NUMBERED, Grid
from dxunc.model.axes import ASSAY_SIZES, CALIBRATION_AXES, POSITION
from dxunc.model.measures import RATIO, Measures, symbol
from dxunc.model.study import Study
from dxunc.plot import asking, labels, ranges, style
from dxunc.plot.by_kind import plotted
from dxunc.plot.ranges import Points
from dxunc.results import describe
from dxunc.results.base import BaseResult
from dxunc.results.columns import label
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt

Source = ranges.Studies | BaseResult
"""What a plot takes: a study, a mapping of studies, or a result that is already computed."""

_HATCHED = {
    "outside": "outside the data",
    "extrapolated": "outside the data",
    "between_groups": "far from both groups",
    "undecided": "censored results undecided",
    "empty_cell": "a count is 0",
    "turns_back": "the posterior turns back",
    "assay_breaks_model": "u_m too large for the model",
    "b1": "b1 of 50 % or more",
}
_IN_THE_TITLE = {
    "misfit": "the model does not fit the data",
    "direction": "the direction looks reversed",
    "outside": "outside the data",
    "few_clusters": "few clusters",
    "heavy_cluster": "one cluster weighs heavily",
    "few_verified": "few were verified",
}


class Computed:
    """Any question's result. `grids` are those of its studies, if it tells them. `options` must all be unset."""

    def __init__(self, result: BaseResult, **options: Any) -> None:
        for name, value in options.items():
            if value is not None and not (name.endswith("span") and isinstance(value, str)):
                raise ValueError(f"{name} cannot change a result that is already computed. Give it to the question.")
        self.result = result
        self.contents = result.contents()
        self.parts = list(getattr(result, "parts", {None: result}).values())
        self.grids: list[Grid] = [part.request.grid for part in self.parts if hasattr(part, "request")]

    @classmethod
    def of(
        cls, source: Source, verb: str, measures: Measures, fields: Iterable[str], options: Mapping[str, Any]
    ) -> Self:
        """A result as it is, or the verb's answer for a study. The warnings of that are issued."""
        if isinstance(source, BaseResult):
            return cls(source, **options)
        result = asking.evaluate(verb, source, measures, fields, options)
        asking.announce(result.warnings)
        return cls(result)

    @cached_property
    def study(self) -> Study | None:
        """The study whose measurand and unit label the axes."""
        if self.grids:
            return self.grids[0].study
        # A best threshold's `study` is the one at its threshold, and on a grid there is none.
        return getattr(self.parts[0], "_given", None) or getattr(self.parts[0], "study", None)

    @cached_property
    def varying(self) -> list[str]:
        """The axes of more than one value, the longest first. Those of labels come last."""
        sizes = {name: len(values) for name, values in self.result.axes.items() if len(values) > 1}
        return sorted(sizes, key=lambda name: (self.is_labelled(name), -sizes[name]))

    @property
    def longest_axis(self) -> str:
        return next(iter([*self.varying, *self.result.axes]), "")

    def check_only(self, *axes: str) -> None:
        """Refuse a result that varies along any other axis."""
        for extra in (name for name in self.varying if name not in axes):
            raise ValueError(f"{extra} must be one number in this plot, as it is not one of its axes.")

    def of_question(self, verb: str) -> Result:
        """The result, if it is one of this question."""
        if not isinstance(self.result, Result) or self.verb != verb:
            raise TypeError(f"This plot takes a study or a result of dx.{verb}, but got {self.contents.title!r}.")
        return self.result

    @property
    def verb(self) -> str:
        """The question that was asked of a study, such as "accuracy" or "zones". Other results have none."""
        return self.result.question if isinstance(self.result, Result) else ""

    def labelled_parts(self) -> dict[str, Any]:
        """Each study's own result by its label, which is "" if there is only one. A frame holds only so many."""
        style.check_curves(len(self.parts))
        return {str(name): part for name, part in getattr(self.result, "parts", {"": self.result}).items()}

    def is_labelled(self, axis: str) -> bool:
        return axis in NUMBERED or np.asarray(self.result.axes[axis]).dtype.kind not in "iuf"

    def rows(self, measures: Measures) -> list[str]:
        """The names of the chosen measures, or by default of all."""
        rows = self.contents.rows
        given = rows if measures is None else asking.listed(measures)
        names = [getattr(measure, "name", getattr(measure, "__name__", measure)) for measure in given]
        return [checks.choice("measure", name if name in rows else symbol(name), rows) for name in names]

    def one_row(self, measure: Measures) -> str:
        """The chosen measure, or by default the first."""
        first, *others = rows = self.rows(measure)
        if others and measure is not None:
            raise ValueError(f"This plot shows one measure. Name one of: {', '.join(rows)}.")
        return first

    def estimate(self, row: str) -> Any:
        """The row's `Estimate`, or the result itself if its one row has no name."""
        return self.result.get(row, self.result)

    def is_ratio(self, row: str) -> bool:
        return getattr(getattr(self.estimate(row), "measure", None), "bounds", None) == RATIO

    def name(self, row: str) -> str:
        """The measure in words, and for a comparison whether it is a difference or a ratio."""
        estimate = self.estimate(row)
        name = getattr(getattr(estimate, "measure", None), "label", None) or labels.sentence_case(row)
        return f"{name}, {estimate.contrast}" if hasattr(estimate, "contrast") else name

    @property
    def level(self) -> str:
        """Such as "95 % ", to stand before the word "interval"; nothing if the result does not tell it."""
        level = getattr(self.parts[0], "level", None)
        return f"{100 * level:g} % " if level else ""

    def has(self, *columns: str) -> bool:
        return set(columns) <= {*self.contents.exported, *self.contents.printed}

    @property
    def main_column(self) -> str:
        """The value, or else the first column of numbers, such as a sample size."""
        row = next(iter(self.contents.rows.values()))
        numbers = (name for name in self.contents.printed if np.asarray(row[name].values()).dtype.kind in "iuf")
        return "value" if self.has("value") else next(numbers)

    def axis_behind(self, name: str) -> str:
        """An axis itself, or the axis `point` for one of its columns."""
        if not self.result.axes:
            raise ValueError("This result is one point, and has no axis to draw along. Compute it over an array.")
        known = {axis: axis for axis in self.result.axes} | {
            column: axis for column, (axis, _) in self.contents.coordinates.items()
        }
        return known[checks.choice("axis", name, known)]

    def _places(self, name: str) -> Any:
        return np.asarray(self.result.axes[name] if name in self.result.axes else self.contents.coordinates[name][1])

    def _order(self, name: str) -> Any:
        places = self._places(name)
        return np.argsort(places, kind="stable") if places.dtype.kind in "iuf" else np.arange(len(places))

    def points(self, name: str) -> Points:
        """The points of an axis in rising order. Labels, and the entries of `point` or `table`, are categories."""
        is_labelled = self.is_labelled(self.axis_behind(name))
        places = self._places(name)
        if places.dtype.kind not in "iuf":
            return Points(np.arange(float(len(places))), form="categories", names=tuple(map(label, places)))
        places = np.sort(places.astype(float))
        if is_labelled or len(places) == 1:
            return Points(places, form="categories")
        return ranges.given_points(name, places, self.study and self.study.counted())

    def arranged(self, values: Any, *names: str) -> Floats:
        """Values on the grid, over the named axes in rising order. Every other axis must have one value."""
        behind = [self.axis_behind(name) for name in names]
        axes = list(self.result.axes)
        self.check_only(*behind)
        whole = np.broadcast_to(values, self.result.shape)
        moved = np.moveaxis(whole, [axes.index(name) for name in behind], range(len(names)))
        return np.asarray(moved.reshape(moved.shape[: len(names)])[np.ix_(*map(self._order, names))], float)

    def column(self, row: str, field: str) -> Any:
        columns = self.contents.rows[row]
        values = np.asarray(columns[checks.choice("field", field, columns)].values())
        if values.dtype.kind not in "biuf":
            raise ValueError(f"The field {field!r} holds words, and cannot be drawn. Choose one of numbers.")
        return values

    def entries(self, axis: str) -> list[str]:
        """Words for each value of an axis, as a legend shows them."""
        places = self._places(axis)[self._order(axis)]
        is_number = places.dtype.kind in "iuf"
        return [labels.setting(self.study, axis, place) if is_number else label(place) for place in places]

    def hatch_doubts(self, ax: Axes, across: str, up: str | None = None, shows_u: bool = False) -> None:
        """Hatch the parts of the axes that a doubt concerns, and name each kind once for the legend."""
        named = set[str]()
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        has_data = self.study is not None and bool(self.study.results)
        for doubt in map(Doubt.of, (*self.result.warnings, *self.result.notes)):
            if doubt.axis is None or doubt.axis not in (across, up):
                continue
            if doubt.kind == "empty_cell" and not shows_u:  # an interval holds there
                continue
            words = _HATCHED.get(doubt.kind, "doubtful")
            if words == _HATCHED["outside"] and not has_data:
                words = _HATCHED["between_groups"]
            for low, high in doubt.spans:
                if low < high:
                    draw = ax.axvspan if doubt.axis == across else ax.axhspan
                    draw(low, high, label=f"_{words}" if words in named else words, **style.doubtful(doubt.kind))
                    named.add(words)
        ax.set(**limits)

    def subtitle(self, uncertain: bool = True, rows: Iterable[str] | None = None) -> str:
        """What the title of some rows, or of all, must add: warnings and settings, and with `uncertain` the method."""
        said = cautions(map(Doubt.of, self.result.warnings))
        said += [self.entries(name)[0] for name in self.result.axes if name not in self.varying]
        if not self.contents.at_prevalence.keys().isdisjoint(self.contents.rows if rows is None else rows):
            said.append("at the sample's prevalence")
        return "; ".join([*said, *(circumstances(self.parts, uncertain) if self.verb else [])])


def along(result: BaseResult, axis: str, values: Floats) -> Iterator[tuple[dict[str, Any], Floats]]:
    """Each point of a result's other axes, with the `values` along this one there. They may have leading dimensions."""
    others = {name: places for name, places in result.axes.items() if name != axis}
    moved = np.moveaxis(values, list(result.axes).index(axis) - len(result.axes), -1)
    for index in np.ndindex(*map(len, others.values())):
        place = {name: places[i] for (name, places), i in zip(others.items(), index, strict=True)}
        yield place, moved[(..., *index, slice(None))]


def circumstances(results: Sequence[Result], uncertain: bool = True) -> list[str]:
    """The settings and the method that the results of one or more studies have in common."""
    first, *others = (_circumstances(result, uncertain) for result in results)
    shared = [words for words in first if all(words in phrases for phrases in others)]
    if len({_position(result.request.grid) for result in results}) > 1:
        return ["each at its own threshold", *shared]
    return shared


def _position(grid: Grid) -> str:
    """The one threshold or result of a grid, in words."""
    study = grid.study
    name = POSITION.get(grid.verb, "")
    if name not in grid.fixed:
        return ""
    words = f"at {labels.setting(study, name, grid.fixed[name])}"
    return study.kind.at_result(grid.fixed[name], words) if name == "x" else study.kind.at_threshold(words)


def _circumstances(result: Result, uncertain: bool) -> list[str]:
    grid = result.request.grid
    study = result.study
    said = [_position(grid)]
    said += [labels.setting(study, name, value) for name, value in grid.fixed.items() if name not in POSITION.values()]
    said += [plotted(study).basis(grid.verb), labels.design(study)]
    if uncertain and result.method != "calibrated":
        said.append(f"{describe.method_name(result.method, study)} method")
    if uncertain:
        said.append(_assay(asking.first_grid(result)))
    return [words for words in said if words]


def _assay(grid: Grid) -> str:
    """Which errors of the assay the uncertainty holds."""
    assay = grid.study.assay
    given = {name for name in ASSAY_SIZES if grid.given(name) is not None or getattr(assay, name, None)}
    has_u_m = bool(given - {*CALIBRATION_AXES})
    if has_u_m and grid.study.acts_on() != "each":
        return "assay error shared by all results"
    errors = {"imprecision": has_u_m, "calibration error": bool(given & {*CALIBRATION_AXES})}
    if any(errors.values()):
        return f"with {' and '.join(name for name, is_given in errors.items() if is_given)}"
    return "measurement uncertainty not given" if doubts.no_assay(grid) else ""


def cautions(warnings: Iterable[Doubt]) -> list[str]:
    """A few words for each warning about the whole picture, so that the picture carries it wherever it goes."""
    return list(dict.fromkeys(_IN_THE_TITLE[d.kind] for d in warnings if d.kind in _IN_THE_TITLE and d.axis is None))
