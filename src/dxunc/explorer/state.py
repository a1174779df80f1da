"""How one browser tab's controls follow what is entered and uploaded. Nothing here is shared between tabs."""

import copy
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Self, TypedDict

from dxunc import checks, examples
from dxunc.explorer import panel, panel_values, patient_table, sliders
from dxunc.explorer.boxes import Box
from dxunc.explorer.controls import CONTROLS, Offered, Select
from dxunc.explorer.form import File
from dxunc.explorer.messages import attempt
from dxunc.explorer.scopes import SCOPES, Scope, Shelf, Values
from dxunc.explorer.study_source import Start, StudySource
from dxunc.explorer.table_input import TABLE_INPUTS
from dxunc.model.setting import choose_level, choose_method
from dxunc.model.study import GROUPS
from dxunc.storage.study_file import load_study

__all__ = ["Start", "State"]


class News(TypedDict):
    """What the page must change: controls' values, sliders' stops and lists' options.

    With those go the study's traits, the `words` for each box's unit and each upload's name, and `Form.implied`.
    """

    values: dict[str, object]
    stops: sliders.Stops
    options: dict[str, list[str]]
    traits: list[str]
    words: dict[str, str]
    implied: dict[str, str]


def _no_news() -> News:
    return News(values={}, stops={}, options={}, traits=[], words={}, implied={})


class State(StudySource):
    """Each step of the user's is followed by `_settle`, which brings all other controls into line with it."""

    def __init__(self, start: Start) -> None:
        example = getattr(examples, start.example or "", None)
        is_example = example is not None and all(
            getattr(example, name) == getattr(start.study, name) for name in GROUPS
        )
        super().__init__(start, None if is_example else start.study)
        self.shelf = Shelf()
        self._panel = Scope(patient_table.subject, lambda _: panel_values.values_of(self._held(self.source)))
        self._news = _no_news()
        self._news["stops"] |= sliders.FIXED
        self._offered: dict[str, list[str]] = {}
        self._displaced: dict[str, object] = {}  # choices that this study rules out
        self._stops: sliders.Stops = {}
        self._scale: object = None  # what the sliders were laid out for
        self._show({**self.values, "source": str(start.example) if is_example else "own"})
        self._follow([self._panel], {}, {})
        self._show({**panel_values.values_of(start.study), "x": start.x})
        self._show({"level": start.level, "method": start.method, "digits": start.digits})
        self._settle({})

    def snapshot(self) -> Self:
        """A copy that later changes leave alone."""
        other = copy.copy(self)
        other.values = dict(self.values)
        other.files = dict(self.files)
        other.remembered = dict(self.remembered)
        return other

    def change(self, sent: Mapping[str, object]) -> bool:
        """Take a client's values. Returns whether that changes anything."""
        entered = {name: _emptied(name, value) for name, value in sent.items() if name in CONTROLS}
        if not self.shelf.just_cleared and all(_is_same(value, self.values[name]) for name, value in entered.items()):
            return False
        self._settle(entered)
        return True

    def receive(self, place: str, file: File) -> None:
        """Take an upload. A study file that does not open raises its error, and changes nothing."""
        if place == panel.STUDY_FILE:
            self._saved = load_study(file.open())
            self._show({panel.SOURCE.name: "own"})
            self._settle({})
            self._show(panel_values.values_of(self._saved))
            self._show({"method": choose_method(self._saved, None), "level": choose_level(self._saved, None)})
        else:
            self._show({TABLE_INPUTS[checks.choice("upload", place, TABLE_INPUTS)].text.name: ""})
            if place == patient_table.TABLE.place:
                self._show({panel.SOURCE.name: "data"})
        self.files[place] = file
        self._scale = None
        self._settle({})

    def news(self) -> News:
        """What has changed since the page last asked."""
        news = self._news
        self._news = _no_news()
        news["traits"] = sorted(self.traits())
        news["implied"] = self.implied
        news["words"] = {place: file.name for place, file in self.files.items()}
        for box in CONTROLS.values():
            if isinstance(box, Box):
                news["words"][box.name] = attempt(partial(box.unit_in, self)).value or ""
        return news

    def _show(self, values: Values) -> None:
        self.values |= values
        self._news["values"] |= values

    def _settle(self, entered: Values) -> None:
        """Take what was `entered`, and let all else follow. The views report any error."""
        left = self.values | self._displaced
        self.values |= entered
        for name in entered:
            self._news["values"].pop(name, None)
            self._displaced.pop(name, None)
        if panel.SOURCE.name not in entered and any(entered.get(control.name) for control in patient_table.CONTROLS):
            self._show({panel.SOURCE.name: "data"})
        for table in TABLE_INPUTS.values():
            if table.text.name in entered:
                attempt(partial(table.take_text, self))
        self.shelf.begin_step()
        self._follow([table.scope for table in TABLE_INPUTS.values()], left, entered)
        self._fill_lists()  # by the file's own settings; all others belong to the columns that are then chosen
        self._follow([self._panel], left, entered)
        self._restrict_choices()  # which may change a plot's axis, and so what its range belongs to
        self._follow(SCOPES, left, entered)
        self._name_results()
        self._lay_sliders()

    def _follow(self, scopes: Iterable[Scope], left: Values, entered: Values) -> None:
        """Give each scope the values of its owner. What was `entered` in this very step is meant for that owner."""
        for scope in scopes:
            for name, value in self.shelf.follow(scope, self, left).items():
                self._displaced.pop(name, None)
                if name not in entered:
                    self._show({name: value})

    def _fill_lists(self) -> None:
        """A table that cannot be read for now leaves its lists, and so the user's choices, as they are."""
        for table in TABLE_INPUTS.values():
            header = attempt(partial(table.header, self))
            if header.value is not None or header.incomplete:
                for control in table.columns:
                    self._offer(control, header.value or [], if_alone=control is table.columns[0])
        labels = attempt(partial(patient_table.labels, self))
        if labels.value is not None or labels.incomplete:
            for control in (patient_table.DISEASED, patient_table.NONDISEASED):
                self._offer(control, labels.value or [])

    def _offer(self, control: Offered, options: list[str], if_alone: bool = False) -> None:
        """Give a list its options, and drop a choice that is not among them. `if_alone` takes the only option."""
        if self._offered.get(control.name, []) != options:
            self._offered[control.name] = self._news["options"][control.name] = options
        chosen = self.values[control.name]
        if chosen not in options:
            chosen = options[0] if if_alone and len(options) == 1 else ""
        if chosen != self.values[control.name] or control.name in self._news["options"]:
            self._show({control.name: chosen})

    def _restrict_choices(self) -> None:
        """Replace a choice that does not apply to this study, and restore it for a study to which it does."""
        for choice in CONTROLS.values():
            if not (isinstance(choice, Select) and choice.needs):
                continue
            traits = self.traits()
            allowed = [value for value in choice.choices if choice.needs.get(value) in (None, *traits)]
            wanted = self._displaced.pop(choice.name, self.values[choice.name])
            if wanted in list(choice.needs) and wanted not in allowed:
                self._displaced[choice.name] = wanted
                wanted = allowed[0]
            if wanted in allowed and wanted != self.values[choice.name]:
                self._show({choice.name: wanted})

    def _name_results(self) -> None:
        """Unless the user names them, a table's results have the name and the unit that the table gives."""
        study = attempt(self.base).value if self.source == "data" else None
        self.implied = {
            panel.MEASURAND.name: (study and study.measurand) or "",
            panel.UNIT.name: (study and study.unit) or "",
        }

    def _lay_sliders(self) -> None:
        """Sliders stay put while they are moved, and follow new data or a number typed beyond their ends."""
        study = attempt(self.base).value
        scale = patient_table.subject(self), study and study.fit and study.fit.data
        if scale == self._scale and (study is None or sliders.reach(self._stops, study)):
            return
        stops = {} if study is None else attempt(partial(sliders.stops_of, study)).value or {}
        self._news["stops"] |= {name: [] for name in self._stops} | stops
        self._scale = scale
        self._stops = stops


def _emptied(name: str, value: object) -> object:
    """A number box with no text holds None."""
    is_blank = isinstance(CONTROLS[name], Box) and isinstance(value, str) and not value.strip()
    return None if is_blank else value


def _is_same(new: object, old: object) -> bool:
    """JSON has one kind of number, but true is not 1."""
    return new == old and isinstance(new, bool) == isinstance(old, bool)
