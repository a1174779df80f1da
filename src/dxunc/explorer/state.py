"""How one browser tab's controls follow what is entered and uploaded. Nothing here is shared between tabs."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Self, TypedDict

from dxunc import examples
from dxunc.explorer import panel, panel_values, patient_table, sliders
from dxunc.explorer.controls import CONTROLS, Choice, Control, Offered
from dxunc.explorer.form import File
from dxunc.explorer.messages import attempt
from dxunc.explorer.study_source import Start, StudySource
from dxunc.explorer.table_input import TABLE_INPUTS
from dxunc.model.study import GROUPS
from dxunc.storage.study_file import load_study

__all__ = ["Start", "State"]

Subject = tuple[str, ...]
"""A source of the list "Study"; for the user's data, then the file and the columns of results."""

_CHOOSING_ROWS = ("where", "sheet", "section", "stack")


class News(TypedDict):
    """What the page must change: controls' values, sliders' stops, lists' options, and the study's traits."""

    values: dict[str, object]
    stops: sliders.Stops
    options: dict[str, list[str]]
    traits: list[str]


class State(StudySource):
    """Each study has a side panel of its own, and so has each column of results in each file."""

    def __init__(self, start: Start) -> None:
        example = getattr(examples, start.example or "", None)
        is_example = example is not None and all(getattr(example, own) == getattr(start.study, own) for own in GROUPS)
        super().__init__(start, None if is_example else start.study, str(start.example) if is_example else "own")
        self._news = News(values=dict(self.values), stops=dict(sliders.FIXED), options={}, traits=[])
        self._offered: dict[str, list[str]] = {}
        self._displaced: dict[str, object] = {}  # choices that this study rules out
        self._stops: sliders.Stops = {}
        self._scale: Hashable = None  # what the sliders were laid out for
        self._subject: Subject = (self._source,)  # whose side panel is shown
        self._panels: dict[Subject, dict[str, object]] = {}  # the others, as they were left
        self._rows: dict[Subject, Hashable] = {}  # the rows of the table that each panel was last used with
        self._show(panel_values.values_of(start.study) | {"source": self._source, "x": start.x})
        self._show({"level": start.level, "method": start.method, "digits": start.digits})
        self._settle()

    def snapshot(self) -> Self:
        """A copy that later changes leave alone."""
        other = copy.copy(self)
        other.values, other.files, other.remembered = dict(self.values), dict(self.files), dict(self.remembered)
        return other

    def change(self, sent: Mapping[str, object]) -> bool:
        """Take a client's values. Returns whether any of them is new."""
        changes = {
            name: value
            for name, value in sent.items()
            if name in CONTROLS and (value != self.values[name] or _kind(value) is not _kind(self.values[name]))
        }
        if not changes:
            return False
        source = changes.get(panel.SOURCE.name)
        if isinstance(source, str) and source in panel.SOURCE.choices:
            self._source = source
        elif any(changes.get(control.name) for control in patient_table.CONTROLS):
            self._enter("data")
        for name in changes:
            if isinstance(control := CONTROLS[name], Offered) and self.values[name]:
                self._clear(control.described_by)
        self.values |= changes
        self._settle(changes)
        return True

    def receive(self, place: str, file: File) -> None:
        """Take an upload. A study file that does not open raises its error, and changes nothing."""
        if place == panel.STUDY_FILE:
            self._own = load_study(file.open())
            self._enter("own")
            self._change_panel()
            self._show(panel_values.values_of(self._own))
        else:
            table = TABLE_INPUTS[place]
            old, self.files[place] = attempt(partial(table.file, self)).value or file, file
            self._clear([table.text])
            if old.name != file.name:  # another file's missing codes or unit must not apply unseen
                self._clear([*table.reading, *(own for column in table.columns for own in column.described_by)])
                self._clear(patient_table.OF_A_FILE if table is patient_table.TABLE else ())
            if table is patient_table.TABLE:
                self._enter("data")
        self._scale = None
        self._settle()

    def news(self) -> News:
        """What has changed since the page last asked."""
        news, self._news = self._news, News(values={}, stops={}, options={}, traits=[])
        news["traits"] = sorted(self.traits())
        return news

    def _show(self, values: Mapping[str, object]) -> None:
        self.values |= values
        self._news["values"] |= values

    def _clear(self, controls: Iterable[Control[object]]) -> None:
        self._show({control.name: control.default for control in controls})

    def _enter(self, source: str) -> None:
        self._source = source
        self._show({panel.SOURCE.name: source})

    def _settle(self, typed: Mapping[str, object] | None = None) -> None:
        """Bring the lists, the panel and the sliders into line with what was `typed`. The views report any error."""
        self._fill_lists()
        self._change_panel()
        for name, value in (typed or {}).items():
            if not isinstance(CONTROLS[name], Offered):
                self.values[name] = value
                self._news["values"].pop(name, None)
                self._displaced.pop(name, None)
        self._restrict_choices()
        if self._source == "data":
            attempt(self._follow_rows)
        attempt(self._lay_sliders)

    def _change_panel(self) -> None:
        """Put away the side panel of the study or column that was left, and show the new one's."""
        subject: Subject = (self._source,)
        if self._source == "data":
            subject += attempt(lambda: patient_table.analyte(self)).value or ()
        if subject == self._subject:
            return
        fresh: dict[str, object] = {**panel_values.values_of(self._held(self._source))}
        left = {name: self._displaced.pop(name, self.values[name]) for name in fresh}
        if self._source in examples.__all__:
            fresh[panel.ACTS_ON.name] = "each"
        if self._subject != ("data",):
            self._panels[self._subject] = left
        elif self._source == "data":  # what was typed before any column was chosen is meant for this one
            fresh = left
        self._subject, self._scale = subject, None
        self._show(self._panels.get(subject, fresh))
        self._news["stops"] |= {name: [] for name in self._stops}

    def _fill_lists(self) -> None:
        """A table that cannot be read for now leaves its lists, and so the user's choices, as they are."""
        for table in TABLE_INPUTS.values():
            header = attempt(partial(table.header, self))
            if header.value is not None or header.incomplete:
                for control in table.columns:
                    self._offer(control, header.value or [], control is table.columns[0])
        if (labels := attempt(lambda: patient_table.labels(self))).value is not None or labels.incomplete:
            for control in (patient_table.DISEASED, patient_table.NONDISEASED):
                self._offer(control, labels.value or [])

    def _restrict_choices(self) -> None:
        """Replace a choice that does not apply to this study, and restore it for a study to which it does."""
        traits = self.traits()
        for choice in (own for own in CONTROLS.values() if isinstance(own, Choice) and own.needs):
            allowed = [value for value in choice.choices if choice.needs.get(value) in (None, *traits)]
            wanted = self._displaced.pop(choice.name, self.values[choice.name])
            if wanted in list(choice.needs) and wanted not in allowed:
                self._displaced[choice.name], wanted = wanted, allowed[0]
            if wanted in allowed and wanted != self.values[choice.name]:
                self._show({choice.name: wanted})

    def _offer(self, control: Offered, options: list[str], if_alone: bool = False) -> None:
        if self._offered.get(control.name, []) != options:
            self._offered[control.name] = self._news["options"][control.name] = options
            kept = self.values[control.name]
            self._clear(control.described_by if kept and options and kept not in options else ())
            self._show(
                {control.name: kept if kept in options else options[0] if if_alone and len(options) == 1 else ""}
            )

    def _follow_rows(self) -> None:
        """Name a new column's results. Other rows under one heading may be another analyte's, so ask about those."""
        data, options = patient_table.groups(self), patient_table.TABLE.options(self)
        rows = patient_table.TABLE.need(self), repr([options.get(name) for name in _CHOOSING_ROWS])
        if self._subject not in self._rows:
            names = {panel.MEASURAND.name: data.measurand, panel.UNIT.name: data.unit}
            self._show({name: self.values[name] or found or "" for name, found in names.items()})
        elif rows != self._rows[self._subject]:
            found = {panel.MEASURAND.name: data.measurand}
            typed = (self.values[own.name] not in (own.default, found.get(own.name)) for own in panel.of_an_analyte())
            self._show({panel.KEPT.name: any(typed)})
        self._rows[self._subject] = rows

    def _lay_sliders(self) -> None:
        """Sliders stay put while they are moved, and follow new data or a number typed beyond their ends."""
        study = self.base()
        scale = self._source, None if study.fit is None else study.fit.data
        inside = (
            stops[0] <= getattr(getattr(study, group), field) <= stops[-1]
            for group in panel.GROUP
            for field in ("mean", "sd", "n")
            if (stops := self._stops.get(f"{group}_{field}"))
        )
        if scale != self._scale or (study.fit is None and not all(inside)):
            self._scale, self._stops = scale, sliders.stops_of(study)
            self._news["stops"] |= self._stops


def _kind(value: object) -> type:
    """JSON has one kind of number, and true is not 1."""
    return float if type(value) is int else type(value)
