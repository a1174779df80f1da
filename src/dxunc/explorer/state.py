"""One browser tab's study, and how the controls follow it. Nothing here is shared between tabs."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from dxunc import examples
from dxunc.explorer import commands, panel, patients, settings, sliders
from dxunc.explorer.controls import CONTROLS, Choice, Control, Incomplete, Offered
from dxunc.explorer.form import File, Form
from dxunc.explorer.intake import INTAKES
from dxunc.explorer.messages import attempt
from dxunc.files.study_file import load_study
from dxunc.fitting.refit import with_families
from dxunc.model.study import Study, from_counts

_DRAWS = 20_000


@dataclass(frozen=True)
class Start:
    """What the command line asked for."""

    study: Study
    example: str | None = None
    level: float = 0.95
    method: str = "published"
    digits: int | None = None
    seed: int = 0
    draws: int | None = None
    x: float | None = None


class State(Form):
    """The study that the "Study" list names, with the side panel laid over it."""

    def __init__(self, start: Start) -> None:
        super().__init__()
        self.start = start
        self._news: dict[str, Any] = {"values": dict(self.values), "stops": dict(sliders.FIXED), "options": {}}
        self._offered: dict[str, list[str]] = {}
        self._displaced: dict[str, object] = {}
        self._stops: sliders.Stops = {}
        self._scale: Hashable = None  # what the sliders were laid out for
        self._column: Hashable = None  # the results for which the threshold was set
        self._suggested: float | None = None
        self._panels: dict[str, dict[str, object]] = {}  # as each source was left
        values = self._given = settings.values_of(start.study)
        is_example = start.example is not None and values == settings.values_of(getattr(examples, start.example))
        self._own = None if is_example else start.study
        self._source = str(start.example) if is_example else "own"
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

    # What the tabs ask

    def base(self) -> Study:
        """The source's own groups."""
        source = self[panel.SOURCE]
        if source == "data":
            return patients.fitted(self, patients.groups(self))
        if source == "counts":
            if None in (self[cell] for cell in panel.CELLS.values()):
                raise Incomplete("Type the four cells of your table in the side panel.")
            tp, fp, fn, tn = (int(self.need(cell)) for cell in panel.CELLS.values())
            if not (tp + fn and fp + tn):
                raise ValueError(f"Nobody in the table is {'non' * bool(tp + fn)}diseased. A study needs both groups.")
            return from_counts(tp=tp, fp=fp, fn=fn, tn=tn)
        held = self._held(source)
        if held is None and source == "own":
            raise Incomplete("Open a study file in the side panel.")
        if held is None or not (held.fit or held.is_empirical):
            return settings.with_groups(self, held)
        if held.is_table or (family := self[panel.FAMILY]) == settings.family_value(held):
            return held
        if held.fit is not None:
            return patients.fitted(self, held.fit.data)
        return self.remember("refit", (held, family), lambda: with_families(held, [family, family]))

    def _held(self, source: str) -> Study | None:
        """The study of a source that is not made from the controls."""
        return getattr(examples, source) if source in examples.__all__ else self._own if source == "own" else None

    def study(self) -> Study:
        return settings.overlaid(self, self.base())

    def position(self, verb: str) -> dict[str, Any]:
        """The threshold, or the patient's result, under the name that the verb gives it."""
        if "measured" not in self.traits():
            return {} if verb == "accuracy" else {"x": 1.0}
        return {"threshold": self.need(panel.THRESHOLD)} if verb == "accuracy" else {"x": self.need(panel.RESULT)}

    def options(self) -> dict[str, Any]:
        """The level and method, as every analysis takes them."""
        options: dict[str, Any] = {"level": self.need(panel.LEVEL), "method": self[panel.METHOD]}
        if options["method"] == "montecarlo":
            if options["level"] > 0.999 and self.start.draws is None:
                raise ValueError(f"Monte Carlo takes an {panel.LEVEL} of at most 0.999 here. Lower it.")
            draws = self.start.draws or (_DRAWS if options["level"] < 0.99 else 12 * _DRAWS)
            options |= {"seed": self.start.seed, "draws": draws}
        return options

    def digits(self) -> int | None:
        return None if (digits := self[panel.DIGITS]) is None else int(digits)

    def command(self, words: str, flags: commands.Flags) -> str:
        """The command line with this study and further flags."""
        study = self.study()
        groups = patients.flags(self) if self[panel.SOURCE] == "data" else commands.group_flags(study)
        own = {"study": commands.STUDY_FILE} if groups is None else {**groups, **commands.panel_flags(study)}
        return commands.line(words, {**own, **flags})

    def traits(self) -> set[str]:
        """What kind of study this is, even while it is incomplete. Controls that do not apply to it are hidden.

        Its results are "measured" unless it is a 2 x 2 "table". It has a "family" or holds its "results". Its groups
        come from "summaries" that can be edited, or from "data" that can be fitted again, whose "rows" may be known.
        """
        held = self._held(self._source)
        if self._source == "counts" or (held is not None and held.is_table):
            return {"table"}
        kind = "results" if self.values[panel.FAMILY.name] == "empirical" else "family"
        if self._source == "data" or (held is not None and held.fit is not None):
            return {"measured", "data", "rows", kind}
        if held is not None and held.is_empirical:
            return {"measured", "data", kind}
        return set() if self._source == "own" and held is None else {"measured", "family", "summaries"}

    def programs(self) -> Hashable:
        """Changes when the views need other compiled programs."""
        if (study := attempt(self.study).value) is None:
            return self._source
        groups = (study.is_table or getattr(own, "digest", own.family()) for own in (study.diseased, study.nondiseased))
        assay = study.assay and (study.assay.form, study.assay.acts_on)
        return *groups, study.transform is None, assay, self.values[panel.METHOD.name]

    # What the page tells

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
            self.files[place] = file
            self._show({INTAKES[place].text.name: ""})
            self._enter("data" if place == patients.TABLE.place else self._source)
        self._settle()

    def news(self) -> dict[str, Any]:
        """What the page must change since it last asked: values, sliders' stops, lists' options, and the traits."""
        news, self._news = self._news, {"values": {}, "stops": {}, "options": {}}
        return news | {"traits": sorted(self.traits())}

    def _show(self, values: Mapping[str, object]) -> None:
        self.values |= values
        self._news["values"] |= values

    def _enter(self, source: str, afresh: bool = False) -> None:
        """Show a source as it was left. An assay or prevalence that the user entered comes along, if it has none."""
        if source == self._source and not afresh:
            return
        left = self._panels[self._source] = {own.name: self.values[own.name] for own in panel.OF_A_STUDY}
        carried: list[Sequence[Control[Any]]] = [panel.ASSAY, panel.OUTSIDE]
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
        if column == self._column:
            return
        study = self.base().replace(direction=self[panel.DIRECTION])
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
        scale = self._source, study.fit and study.fit.data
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
