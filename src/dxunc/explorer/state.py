"""How one browser tab's controls follow what is entered and uploaded. Nothing here is shared between tabs."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Self, TypedDict

from dxunc import examples
from dxunc.explorer import panel, patients, settings, sliders
from dxunc.explorer.controls import CONTROLS, Choice, Control, Offered
from dxunc.explorer.form import File
from dxunc.explorer.intake import INTAKES
from dxunc.explorer.messages import attempt
from dxunc.explorer.sources import Sources, Start
from dxunc.storage.study_file import load_study

__all__ = ["Start", "State"]


class News(TypedDict):
    """What the page must change: controls' values, sliders' stops, lists' options, and the study's traits."""

    values: dict[str, object]
    stops: sliders.Stops
    options: dict[str, list[str]]
    traits: list[str]


class State(Sources):
    def __init__(self, start: Start) -> None:
        values = self._given = settings.values_of(start.study)  # before the user changed any
        is_example = start.example is not None and values == settings.values_of(getattr(examples, start.example))
        super().__init__(start, None if is_example else start.study, str(start.example) if is_example else "own")
        self._news = News(values=dict(self.values), stops=dict(sliders.FIXED), options={}, traits=[])
        self._offered: dict[str, list[str]] = {}
        self._displaced: dict[str, object] = {}  # choices that this study rules out
        self._stops: sliders.Stops = {}
        self._scale: Hashable = None  # what the sliders were laid out for
        self._column: Hashable = None  # the results for which the threshold was set
        self._suggested: float | None = None
        self._panels: dict[str, dict[str, object]] = {}  # as each source was left
        self._show(
            values | {"source": self._source, "level": start.level, "method": start.method, "digits": start.digits}
        )
        self._start_threshold()
        self._show({} if start.x is None else {panel.RESULT.name: start.x})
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
        source = changes.get(panel.SOURCE.name)
        if isinstance(source, str) and source in panel.SOURCE.choices:
            self._enter(source)
        elif any(changes.get(control.name) for control in patients.CONTROLS):
            self._enter("data")
        self.values |= changes
        for name in changes:
            self._news["values"].pop(name, None)
            self._displaced.pop(name, None)
        if changes:
            self._settle()
        return bool(changes)

    def receive(self, place: str, file: File) -> None:
        """Take an upload. A study file that does not open raises its error, and changes nothing."""
        if place == panel.STUDY_FILE:
            self._own = load_study(file.open())
            self._enter("own", afresh=True)
        else:
            intake, old, self.files[place] = INTAKES[place], self.files.get(place, file), file
            self._show({intake.text.name: ""})
            self._enter("data" if intake is patients.TABLE else self._source)
            if old.name != file.name:  # another file's missing codes or family must not apply unseen
                stale = [*intake.reading, *[panel.FAMILY, patients.COUNT] * (intake is patients.TABLE)]
                self._show({control.name: control.default for control in stale})
        self._settle()

    def news(self) -> News:
        """What has changed since the page last asked."""
        news, self._news = self._news, News(values={}, stops={}, options={}, traits=[])
        news["traits"] = sorted(self.traits())
        return news

    def _show(self, values: Mapping[str, object]) -> None:
        self.values |= values
        self._news["values"] |= values

    def _enter(self, source: str, afresh: bool = False) -> None:
        """Show a source as it was left. An assay or prevalence that the user entered comes along, if it has none."""
        if source == self._source and not afresh:
            return
        left = self._panels[self._source] = {own.name: self.values[own.name] for own in panel.OF_A_STUDY}
        carried: list[Sequence[Control[object]]] = [panel.ASSAY, panel.OUTSIDE]
        carried += [(panel.THRESHOLD,)] * (self._source in examples.__all__ and source == "data")
        entered = [part for part in carried if any(left[own.name] != self._given[own.name] for own in part)]
        self._source, self._scale, self._given = source, None, settings.values_of(self._held(source))
        self._displaced.pop(panel.FAMILY.name, None)
        values = {**self._given, **({} if afresh else self._panels.get(source, {}))}
        for part in () if source in examples.__all__ else entered:
            if all(values[own.name] == own.default for own in part):
                values |= {own.name: left[own.name] for own in part}
        self._show({panel.SOURCE.name: source, **values})
        self._news["stops"] |= {name: [] for name in self._stops}
        self._start_threshold()

    def _start_threshold(self) -> None:
        """A saved study need not have one."""
        if self._source == "own" and self.values[panel.THRESHOLD.name] is None:
            middle = attempt(lambda: sliders.middle(self.base())).value
            self._show({panel.THRESHOLD.name: middle, panel.RESULT.name: middle})

    def _settle(self) -> None:
        """Bring the lists and sliders into line with the values. The views report whatever fails here."""
        self._fill_lists()
        self._restrict_choices()
        if self._source == "data":
            attempt(self._follow_data)
        attempt(self._lay_sliders)

    def _fill_lists(self) -> None:
        """A table that cannot be read for now leaves its lists, and so the user's choices, as they are."""
        for intake in INTAKES.values():
            header = attempt(partial(intake.header, self))
            if header.value is not None or header.incomplete:
                for control in intake.columns:
                    self._offer(control, header.value or [], control is intake.columns[0])
        if (labels := attempt(lambda: patients.labels(self))).value is not None or labels.incomplete:
            for control in (patients.DISEASED, patients.NONDISEASED):
                self._offer(control, labels.value or [])

    def _restrict_choices(self) -> None:
        """A choice that does not apply to this study gives way, and comes back for one to which it does."""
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
            self._show(
                {control.name: kept if kept in options else options[0] if if_alone and len(options) == 1 else ""}
            )

    def _follow_data(self) -> None:
        """Other results get their own name and threshold, unless the user's own threshold suits them."""
        chosen = patients.columns(self)
        names = [chosen.get(name) for name in ("value", "diseased_column")]
        column = patients.TABLE.need(self), *names
        study = self.base().replace(direction=self[panel.DIRECTION])
        if column == self._column:
            if self.threshold_is_suggested() and study.categories is not None:  # it depends on the direction
                self._suggested = sliders.middle(study)
                self._show({panel.THRESHOLD.name: self._suggested})
            return
        stops, threshold = sliders.results(study), attempt(lambda: self[panel.THRESHOLD]).value
        is_new = not isinstance(self._column, tuple) or list(self._column[1:]) != names
        if threshold in (None, self._suggested) or not stops[0] <= threshold <= stops[-1] or (is_new and self._column):
            threshold = self._suggested = sliders.middle(study)
        self._show({panel.THRESHOLD.name: threshold, panel.RESULT.name: threshold})
        if is_new:
            self._show({panel.MEASURAND.name: study.measurand or "", panel.UNIT.name: study.unit or ""})
        self._column = column

    def threshold_is_suggested(self) -> bool:
        return self._source == "data" and self.values[panel.THRESHOLD.name] == self._suggested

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
