"""The two tests of a comparison or a combination, from a table or from two studies, and what their patients share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import equinox as eqx
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.source_table import as_table, column_name, either, survey_of, with_design
from dxunc.engine.arguments import SIDES
from dxunc.fitting.fit import fit_groups
from dxunc.grid.axes import Grid
from dxunc.model.axes import ADDED_AXES, BIAS_AXES, CALIBRATION_AXES, GROUP_AXES, RESIZING_AXES
from dxunc.model.direction import OPPOSITE
from dxunc.model.empirical import Empirical
from dxunc.model.parameters import UncertainInput
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.questions.pair_supply import Together
from dxunc.questions.rows import Rows
from dxunc.questions.sides import Names
from dxunc.reading import survey
from dxunc.reading.groups import Groups, labelled_rows
from dxunc.reading.labels import Labels, several
from dxunc.reading.origin import Origin
from dxunc.reading.reader import ReaderOptions, read_table, take_layout
from dxunc.reading.table import DataTable
from dxunc.results import describe
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import Stop, stop
from dxunc.text.wording import option, phrase

Data: TypeAlias = pd.DataFrame | DataTable | Study | Sequence[Study]
NAMES = Names(1), Names(2)


def two(name: str, given: object) -> list[Any]:
    """An argument for each test, from a pair or from one for both."""
    items = several(given.tolist() if isinstance(given, np.ndarray) else given) or [None]
    if len(items) > 2:
        axis = " A test's own may be an array, as in [array, 35]." if name == "threshold" else ""
        raise ValueError(f"{name} holds {len(items)} items, but there are two tests. Give one for each.{axis}")
    return [items[0], items[-1]]


@dataclass(frozen=True, eq=False)
class TwoTests:
    """Two studies, with what their patients have in common and what the reader said of them."""

    studies: tuple[Study, Study]
    names: tuple[str, str]
    together: Together = field(default_factory=Together)
    origin: Origin | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def prevalences_differ(self) -> bool:
        first, second = (
            study.sample_prevalence if study.outside_prevalence is None else study.outside_prevalence.value
            for study in self.studies
        )
        return first != second

    def changed(self, directions: object, assays: object, prevalence: float | Prevalence | None, names: object) -> Self:
        """The tests with whatever was given in place of their own."""
        studies = []
        for study, direction, assay in zip(
            self.studies, two("direction", directions), two("assay", assays), strict=True
        ):
            changes = {"direction": direction, "assay": assay, "prevalence": prevalence}
            study = study.replace(**{name: change for name, change in changes.items() if change is not None})
            studies.append(_with_yes_no_threshold(study))
        first, second = self.names if names is None else map(str, two("names", names))
        distinct = (first, second) if first != second else (f"{first} (1)", f"{second} (2)")
        one_assay = self.together.same_results and bool(studies[0].assay == studies[1].assay)
        together = replace(self.together, same_results=one_assay)
        return replace(self, studies=(studies[0], studies[1]), names=distinct, together=together)

    def thresholds(self, given: object, axes: dict[str, Any]) -> tuple[Any, Any] | None:
        """Each test's threshold: the one given, its study's, or None if it is a column of the points.

        There are none at all if a test has none and none was given. `threshold_1` and `threshold_2` leave the axes.
        """
        pair = two("threshold", given)
        for number, threshold in enumerate(pair, 1):
            if threshold is not None and f"threshold_{number}" in axes:
                raise ValueError(f"threshold_{number} and that test's {option('threshold')} were both given. Keep one.")
        pair = [axes.pop(f"threshold_{number}", threshold) for number, threshold in enumerate(pair, 1)]
        columns = dict.fromkeys(map(str, axes.get("points", ())))
        chosen: list[Floats | None] = []
        for study, at, names in zip(self.studies, pair, NAMES, strict=True):
            if at is None and "threshold" in names.among(columns):
                chosen.append(None)
            elif at is not None or study.threshold is not None:
                chosen.append(checks.in_range("threshold", study.threshold if at is None else at).copy())
        if len(chosen) == 2:
            return chosen[0], chosen[1]
        if all(at is None for at in pair):
            return None
        raise ValueError(f"{option('threshold')} is {checks.short_repr(pair)}. Give a threshold for each test.")

    def check_axes(self, axes: Mapping[str, Any], has_own_measures: bool) -> None:
        """Refuse an override that has no meaning for these two tests."""
        sampled_together = self.together.rows is not None or self.together.same_patients
        for name in axes:
            plain = name.removesuffix("_1").removesuffix("_2")
            of_one = name[-2:] in ("_1", "_2")
            if name in ReaderOptions.__annotations__ and not has_own_measures:
                raise TypeError(f"{name} is an option of the reader. Give dx.read_table(data, {name}=...) as the data.")
            changes_sample = plain in GROUP_AXES or plain in RESIZING_AXES
            if sampled_together and changes_sample and (of_one or not self._may_resize(plain)):
                raise ValueError(
                    f"{name} would change a part of patients who were sampled together. Give n, for them all."
                )
            if of_one and isinstance(axes[name], UncertainInput) and not self._may_be_uncertain(name, axes):
                raise ValueError(
                    f"{name} cannot be uncertain for one of these two tests alone. Give plain values, as an axis."
                )

    def _may_be_uncertain(self, name: str, axes: Mapping[str, Any]) -> bool:
        """A bias's error joins the calibration's, so it cannot be one test's own if they have one calibration.

        They have if they are the same results, and the other test has such an error too: its assay's, or a bias's.
        """
        if name[:-2] in ADDED_AXES:
            return False
        if not self.together.same_results:
            return True
        of_other = NAMES[name.endswith("_1")].among(axes)
        sizes = [of_other.get(size, getattr(self.studies[0].assay, size, 0)) for size in CALIBRATION_AXES]
        has_uncertain_bias = any(isinstance(of_other.get(bias), UncertainInput) for bias in BIAS_AXES)
        return not has_uncertain_bias and not any(map(np.any, sizes))

    def _may_resize(self, name: str) -> bool:
        """Whether an axis of the groups means the same for both tests."""
        is_size = name in (*RESIZING_AXES, "diseased_n", "nondiseased_n")
        return name == "n" or self.together.same_results or (is_size and self.together.same_patients)

    def table(self, thresholds: Sequence[Floats]) -> Floats | None:
        """The numbers of patients by group, cell and each test's thresholds, if the same patients were counted."""
        if self.together.rows is None or not self.together.same_patients:
            return None
        table = self.together.rows.table(thresholds, [study.direction for study in self.studies])
        return table.reshape(2, 4, *thresholds[0].shape, *thresholds[1].shape)


def caption(names: Sequence[str], grids: Sequence[Grid], paired: bool, at_thresholds: bool) -> list[str]:
    """Two tests in words: each with its rule and its own lines, and then the lines that hold for both."""
    about = [describe.study_lines(grid.study, grid) for grid in grids]
    of_patients = ("Diseased", "Nondiseased", "Design")
    shared = [line for line in about[0] if line in about[1] and (paired or not line.startswith(of_patients))]
    lines = []
    for side, name, grid, of_test in zip(SIDES, names, grids, about, strict=True):
        rule = f"{'higher' if grid.study.sign > 0 else 'lower'} results are positive"
        if at_thresholds:
            rule = describe.rule(grid.study, grid.fixed.get("threshold"))
        lines += [f"{side.capitalize()}: {name}, {rule}", *(f"  {line}" for line in of_test if line not in shared)]
    return [*lines, *shared]


def named_doubts(tests: TwoTests, each: Sequence[Sequence[Doubt]]) -> Iterator[Doubt]:
    """Each test's doubts after its name. One that holds for both tests names neither."""
    directions = [study.direction for study in tests.studies]
    for test, name in enumerate(tests.names):
        for doubt in each[test]:
            if doubt.kind == "direction" and doubt.mend:
                way = _turning(directions, test, f"Reverse the direction of {name}")
                advice = f"Check the diseased label, or give {option('direction', way.changes['direction'])}."
                yield Doubt(doubt.kind, f"{name}: {doubt.finding}", advice, mend=way)
            else:
                yield doubt if doubt in each[1 - test] else doubt.prefixed(f"{name}: ")


def _turning(directions: Sequence[str], test: int, label: str) -> Mend:
    """The change that turns one test alone."""
    turned: Any = [OPPOSITE[direction] if place == test else direction for place, direction in enumerate(directions)]
    is_python = phrase(python="yes", command="", page="")
    return Mend(label, {"direction": turned if is_python else ",".join(turned)})


def gathered(
    data: Any, values: Any, columns: dict[str, Any], design: Mapping[str, Any], axes: Mapping[str, Any], *changes: Any
) -> tuple[TwoTests, dict[str, Any]]:
    """A call's two tests, and those of its further arguments that are axes. `changes` are for `TwoTests.changed`."""
    axes = dict(axes)
    if axes.get("subgroups") is not None:
        raise TypeError("Two tests take no subgroups in Python. Call once for each, with its rows or with where=.")
    if layout := take_layout(data, axes):
        data = read_table(data, **layout)
    axes = {name: value for name, value in axes.items() if value is not None}
    values = either("value", columns.pop("value"), values)
    if not isinstance(data, Study | list | tuple):
        return from_table(data, values, design, changes[0], **columns).changed(*changes), axes
    if stray := [name for name, given in (columns | dict(design)).items() if given is not None]:
        raise ValueError(f"{option(stray[0])} applies to a table, but two studies were given. Leave it out.")
    return from_studies([*several(data), *several(values)], *changes), axes


def _with_yes_no_threshold(study: Study) -> Study:
    """A test whose results are 0 and 1 needs no threshold: its direction says which is positive."""
    scale = study.categories
    if study.threshold not in (None, 0, 1) or scale is None or not np.isin(scale, (0, 1)).all():
        return study
    return study.replace(threshold=float((study.sign > 0) != study.is_strict))


def from_studies(studies: Sequence[object], *changes: Any) -> TwoTests:
    """Two studies, with the arguments of `TwoTests.changed`. Those with the same groups are paired."""
    if len(studies) != 2 or not isinstance(studies[0], Study) or not isinstance(studies[1], Study):
        kinds = checks.listing(type(study).__name__ for study in studies) or "nothing"
        raise TypeError(f"Give two studies, or a table and its columns. What was given is: {kinds}.")
    names = studies[0].measurand or "first", studies[1].measurand or "second"
    tests = TwoTests((studies[0], studies[1]), names, Together(same_results=True)).changed(*changes)
    first, second = tests.studies
    parts = (*GROUPS, "transform", "prevalence")
    is_one_study = all(eqx.tree_equal(getattr(first, part), getattr(second, part)) for part in parts)
    if is_one_study and not first.is_table and first.design == second.design:
        together = replace(Together.in_one_study(first), same_results=tests.together.same_results)
        if together.rows is not None or together.same_results:
            note = "The two studies have the same groups, and are taken as the same patients."
            return replace(tests, together=together, notes=(note,))
    notes = []
    if _same_rows(first, second) or _same_group(first, second):
        finding = "The two studies seem to have patients in common, but would be taken as unpaired."
        advice = "For two tests on the same patients, give the table itself with both columns."
        notes.append(stop("same_patients", finding, as_is="the patients are different", advice=advice))
    return replace(tests, together=Together(), notes=tuple(notes))


def _same_group(first: Study, second: Study) -> bool:
    """Whether they have the same fitted groups, or one group's results, too many to be alike by chance."""
    if all(eqx.tree_equal(first.kind.families.get(name), getattr(second, name)) for name in GROUPS):
        return True
    one = _measured(first)
    other = _measured(second)
    alike = [one[name] for name in one.keys() & other.keys() if one[name].results == other[name].results]
    return len(alike) == 2 or any(len(group.values) >= 5 for group in alike)


def _measured(study: Study) -> dict[str, Empirical]:
    """The results that were measured in a study's patients, with no weights, if it has any."""
    counted = (study if study.design is None else study.replace(design=None)).counted()
    return {} if counted is None else counted.kind.measured


def _same_rows(first: Study, second: Study) -> bool:
    """Whether they were fitted to two columns in the same rows of one file or DataFrame."""
    if first.fit is None or second.fit is None:
        return False
    one = first.fit.data
    other = second.fit.data
    if not (one.origin and other.origin and one.measurand and other.measurand) or one.measurand == other.measurand:
        return False
    if one.origin.word != "row" or one.origin.sha256 != other.origin.sha256:
        return False
    for group in GROUPS:
        rows, others = (getattr(groups, group).rows for groups in (one, other))
        if rows is None or others is None or pd.Index(rows).isin(others).sum() < 0.8 * max(len(rows), len(others)):
            return False
    return True


def from_table(
    data: object,
    values: object,
    design: Mapping[str, Any],
    directions: object,
    *,
    label: str | None,
    diseased: Labels,
    nondiseased: Labels,
    counts: str | None,
    by: str | None = None,
) -> TwoTests:
    """Two columns of a table, or one column in two sets of rows. `design` names the columns of the sampling."""
    columns = [column_name("values", column) for column in several(values)]
    if label is None or len(columns) != (2 if by is None else 1):
        raise ValueError(
            f"Name the columns of the data: {option('label')}, and in {option('value')} two tests on the same "
            f"patients; or one test, with the column that divides the patients ({option('by')}). "
            f"The values named are: {checks.listing(map(repr, columns)) or 'none'}."
        )
    given = dict(zip(("first", "second") if by is None else ("value",), columns, strict=True))
    others = {"label": label, "by": by, "count": counts}
    roles = given | {role: column_name(role, column) for role, column in others.items() if column is not None}
    data, design = with_design(data, design)
    table = as_table(data, [*roles.values(), *survey.column_names(design)])
    headings = {role: table.heading(column) for role, column in roles.items()}
    by = roles.get("by")
    if list(headings.values()).count(headings["label"]) > 1:
        raise ValueError(f"The column {label!r} is the label. Name other columns for the rest.")
    if by is not None:
        table.drop(table.labels(by) == "", f"with no {headings['by']}")
    rows = labelled_rows(table, columns, roles["label"], diseased, nondiseased, roles.get("count"), design, by=by)
    names = (table.heading(columns[0]), table.heading(columns[-1]))
    among = [np.ones(len(rows.ill), bool)] * 2
    if by is not None:
        names, half = _halves(table, by)
        columns = columns * 2
        among = [np.repeat(members, rows.times) for members in (half, ~half)]
    first, second = _studies(names, list(map(rows.groups, columns, among)), two("direction", directions))
    paired_rows = None
    results = [rows.results[column] for column in columns]
    # Two sets of patients are tied only by clusters and strata. Each has its own strata of verification.
    if by is None or (first.design is not None and first.design.tested is None):
        one, other = (
            replace(sample, values=np.where(kept, sample.values, np.nan))[rows.labelled]
            for sample, kept in zip(results, among, strict=True)
        )
        sampled = survey_of(results[0].design, rows.ill, rows.labelled)
        paired_rows = Rows((one, other), rows.ill[rows.labelled], np.ones(len(one)), sampled)
    origin = replace(table.origin, columns=headings | dict(rows.roles))
    together = Together(paired_rows, by is None, names[0] == names[1])
    return TwoTests((first, second), names, together, origin, rows.warnings, table.notes)


def _halves(table: DataTable, by: str) -> tuple[tuple[str, str], NDArray[np.bool_]]:
    """The names of the two sets of patients, in alphabetical order, and which rows are the first's."""
    texts = table.value_labels(by)
    keys = np.array([texts.get(key, key) for key in table.labels(by)], object)
    spelling = dict(zip(keys[::-1], table.texts(by)[::-1], strict=True))
    if len(spelling) != 2:
        raise ValueError(
            f"The column {by!r} must divide the patients in two, but its labels are: "
            f"{checks.listing(map(repr, table.choices(by)))}. Keep two of them with a filter ({option('where')})."
        )
    first, second = (f"{table.heading(by)} {key if texts else spelling[key]}" for key in sorted(spelling))
    return (first, second), keys == min(spelling)


def _studies(names: Sequence[str], groups: Sequence[Groups], directions: Sequence[str | None]) -> list[Study]:
    """Each test's study. A stop for one's direction names it, and offers the pair of directions that turns it."""
    studies = []
    for test, (name, of_test, direction) in enumerate(zip(names, groups, directions, strict=True)):
        try:
            studies.append(_study(name, of_test, direction))
        except Stop as stopped:
            if stopped.doubt.kind != "direction":
                raise
            way = _turning([named or "higher" for named in directions], test, f"low results of {name} are positive")
            stop("direction", f"{name}: {stopped.doubt.finding}", [way], as_is=stopped.doubt.ways[-1].label)
    return studies


def _study(name: str, groups: Groups, direction: str | None) -> Study:
    for group in GROUPS:
        if (size := len(getattr(groups, group))) < 2:
            raise ValueError(
                f"{name} has {size} {group} patient{'' if size == 1 else 's'} with every result, and at least "
                "2 are needed. Check the columns, labels and filters."
            )
    named: dict[str, Any] = {} if direction is None else {"direction": direction}
    return fit_groups(replace(groups, notes=(), warnings=()), "empirical", None, False, **named)
