"""A question's place on the page, made from its record in the catalogue: its boxes, its answer and its command."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from htmltools import TagChild

from dxunc.catalogue import Option, OptionKind, QuestionRecord
from dxunc.catalogue.flags import Flags, option_flags
from dxunc.explorer import doubt_buttons, lists, panel
from dxunc.explorer.boxes import Number, NumberOrRule, Numbers, Unit, rate
from dxunc.explorer.commands import Command
from dxunc.explorer.controls import Control, Incomplete, Items, RuleBox, Select, Switch
from dxunc.explorer.form import Form
from dxunc.explorer.messages import attempt
from dxunc.explorer.state import State
from dxunc.explorer.table_input import TableInput
from dxunc.explorer.typed_numbers import FRACTION, hundredth
from dxunc.explorer.view import Plot, View
from dxunc.explorer.widgets import folded, row, when
from dxunc.gum.amount import Amount
from dxunc.model.measures import verb_of
from dxunc.results.base import BaseResult
from dxunc.text.table import Table

_PARTS_OF_U = ("u_sampling", "u_measurement", "u_combined", "dof")
_IN_WORDS = {
    "ruled_out": "Share ruled out",
    "grey": "Share in the grey zone",
    "ruled_in": "Share ruled in",
    "LR_grey": "LR of the grey zone",
    "posterior_grey": "Disease in the grey zone",
    "Se_decided": "Se outside the grey zone",
    "Sp_decided": "Sp outside the grey zone",
    "AP": "Average precision",
}
"""The measures whose names are the code's, and no usual symbols."""


def _is_the_panels(option: Option) -> bool:
    """Whether the side panel gives the option, which then has no box of its own."""
    return option.name in ("threshold", "x", "at") and option.kind in (OptionKind.RESULT, OptionKind.RESULT_OR_RULE)


def _as_name(words: str) -> str:
    return words.replace(" ", "_").replace("-", "_")


class Field(NamedTuple):
    """An option on the page: its control, all that is drawn for it, and its value as Python takes it, or None."""

    control: Control[Any]
    parts: list[TagChild]
    read: Callable[[Form], Any]


def _plain(control: Control[Any]) -> Field:
    def read(form: Form) -> Any:
        value = form[control]
        return None if value in ("", []) or value is False else value

    return Field(control, [control], read)


def _one_or_several(box: Numbers) -> Field:
    def read(form: Form) -> float | list[float] | None:
        numbers = form[box]
        return numbers[0] if len(numbers) == 1 else numbers or None

    return Field(box, [box], read)


def _range(box: Numbers) -> Field:
    def read(form: Form) -> tuple[float, ...] | None:
        if len(form[box]) == 1:
            raise Incomplete(f"Type both ends of {box}, with a semicolon between them.")
        return tuple(form[box]) or None

    return Field(box, [box], read)


def _amount(name: str, option: Option, unit: Unit) -> Field:
    scale = Select(f"{name}_scale", "Given in", "relative", choices=lists.SCALES)

    def unit_of_box(form: Form) -> str:
        return "%" if form[scale] == "relative" else unit if isinstance(unit, str) else unit(form)

    def read(form: Form) -> Amount | None:
        if (size := form[box]) is None:
            return None
        return Amount(hundredth(size), True) if form[scale] == "relative" else Amount(size, False)

    box = Number(name, option.label, unit=unit_of_box, placeholder="optional", option=option.name)
    return Field(box, [box, scale], read)


def _measures(name: str, option: Option) -> Field:
    usual = "; ".join(option.default or option.names[:2])
    box = Items(name, option.label, placeholder=f"such as {usual}"[:32], option=option.name)
    return Field(
        box, [box], lambda form: [word.strip() for item in box.items(form) for word in item.split(",")] or None
    )


def _brief_table(result: BaseResult, digits: int | None) -> Table:
    """A result's table with its rows in words, and without the parts of u. The saved table keeps all its columns."""
    table = result.table(digits)
    if not {"lower", "upper"} <= {*table.columns}:
        return table
    kept = [place for place, name in enumerate(table.columns) if name not in _PARTS_OF_U]
    rows = [[cells[place] for place in kept] for cells in table.rows]
    for cells in rows:
        cells[0] = _IN_WORDS.get(cells[0], cells[0])
    return replace(table, columns=[table.columns[place] for place in kept], rows=rows)


class Asked:
    """The controls of one question. Of a set of options that exclude each other, a list chooses the one that shows.

    Args:
        question: Its record.
        unit: That of the results.
        of_an_analyte: Whether the boxes for results are put away with the side panel's values.
        table: The table whose columns its options name.
        starting: First values that suit the page, by the name of an option or of such a set.
        shown_for: For an option that goes only with one of such a set, that one.
        plotted_with: The option without which there is nothing to draw.
        axes: Further options: axes that have a flag of their name.
    """

    def __init__(
        self,
        question: QuestionRecord,
        *,
        unit: Unit = panel.results_unit,
        of_an_analyte: bool = True,
        table: TableInput | None = None,
        starting: Mapping[str, Any] | None = None,
        shown_for: Mapping[str, str] | None = None,
        plotted_with: str = "",
        axes: Sequence[Option] = (),
    ) -> None:
        starting = starting or {}
        self.question = replace(question, options=(*question.options, *axes))
        self._prefix = _as_name(question.words)
        self._unit = unit
        self._table = table
        self._of_an_analyte = of_an_analyte
        self._shown_for = shown_for or {}
        self._plotted_with = plotted_with
        self._measure: lists.MeasureList | None = None
        self._options = [option for option in self.question.options if not _is_the_panels(option)]
        self.fields = {
            option.name: self._field(option, starting.get(option.name, option.default)) for option in self._options
        }
        self._sets: dict[str, Select] = {}
        for title in dict.fromkeys(option.one_of for option in self._options if option.one_of):
            choices = {option.name: option.label for option in self._options if option.one_of == title}
            first = starting.get(title, next(iter(choices)))
            self._sets[title] = Select(f"{self._prefix}_{_as_name(title)}", title.capitalize(), first, choices=choices)

    def _field(self, option: Option, first: Any) -> Field:
        name = f"{self._prefix}_{option.name}"
        label = option.label
        box: dict[str, Any] = {"option": option.name, "placeholder": " " if option.required else "optional"}
        if option.advanced and isinstance(first, int | float):  # its fold then says "in use" only once it is set
            box["placeholder"] = f"{first:g}"
            first = None
        of_results: dict[str, Any] = box | {"unit": self._unit, "of_an_analyte": self._of_an_analyte}
        match option.kind:
            case OptionKind.RESULT:
                return _plain(Number(name, label, first, **of_results))
            case OptionKind.RESULT_OR_RULE:
                of_results["placeholder"] = "or a rule: Se>=95%"
                return _plain(NumberOrRule(name, label, first, **of_results))
            case OptionKind.RESULTS:
                return _one_or_several(Numbers(name, label, **of_results))
            case OptionKind.RESULT_RANGE:
                of_results["placeholder"] = "from; to"
                return _range(Numbers(name, label, most=2, **of_results))
            case OptionKind.FRACTION_RANGE:
                return _range(Numbers(name, label, first and "; ".join(map(str, first)), most=2, unit=FRACTION, **box))
            case OptionKind.FRACTION:
                return _plain(rate(name, label, first, **box))
            case OptionKind.NUMBER | OptionKind.WHOLE:
                return _plain(
                    Number(
                        name, label, first, whole=option.kind is OptionKind.WHOLE, unit=option.unit or "number", **box
                    )
                )
            case OptionKind.MEASURE_VALUE:
                assert self._measure is not None
                value = lists.MeasureValue(name, label, first, self._measure, **box)
                return Field(value.box, [value.box], value.of)
            case OptionKind.MEASURE | OptionKind.MEASURES if option.name == "measure":
                choices = {measure: lists.ALL_MEASURES.get(measure, measure) for measure in option.names}
                self._measure = lists.MeasureList(
                    self._prefix, first or option.names[0], choices, option.kind is OptionKind.MEASURES
                )
                return _plain(self._measure.list)._replace(parts=self._measure.controls())
            case OptionKind.MEASURES:
                return _measures(name, option)
            case OptionKind.AMOUNT:
                return _amount(name, option, self._unit)
            case OptionKind.CHOICE:
                choices = dict(option.choices) if option.default else {"": "not named", **option.choices}
                return _plain(Select(name, label, first or "", choices=choices, option=option.name))
            case OptionKind.COLUMN:
                assert self._table is not None
                return _plain(self._table.column(option.name, label, blank="none"))
            case OptionKind.SWITCH:
                return _plain(Switch(name, label, option=option.name))
        return _plain(RuleBox(name, label, placeholder=option.help.replace("'", "")[:30] or " ", option=option.name))

    def _condition(self, option: Option) -> tuple[Select, str] | None:
        """The list that decides whether an option is in use, and its choice for that."""
        deciding = self.question.option(self._shown_for.get(option.name, option.name))
        return (self._sets[deciding.one_of], deciding.name) if deciding and deciding.one_of else None

    def controls(self, *before: TagChild) -> list[TagChild]:
        """The usual options in a row, after any controls of the tab's own, and the others folded away."""
        usual = list(before)
        advanced: list[TagChild] = []
        for option in self._options:
            place = advanced if option.advanced else usual
            parts = self.fields[option.name].parts
            if condition := self._condition(option):
                if condition[0] not in place:
                    place.append(condition[0])
                parts = [when(*condition, *parts)]
            place += parts
        return [row(*usual), folded("More options", row(*advanced)) if advanced else None]

    def options(self, form: Form) -> dict[str, Any]:
        """The options that are set. One that is still at the function's default is left out."""
        given = {}
        for option in self._options:
            if (condition := self._condition(option)) and form[condition[0]] != condition[1]:
                continue
            field = self.fields[option.name]
            value = field.read(form)
            if value is None and option.required:
                raise Incomplete(f"{field.control} is empty. Fill it in.")
            if value is not None and (option.required or value != option.default):
                given[option.name] = value
        if self._measure is not None and "measure" in given:
            given |= self._measure.of(form)
        return given

    def flags(self, state: State, options: Mapping[str, Any]) -> Flags:
        """The flags of these options, of the digits, and of the plot that the view shows."""
        flags = option_flags(self.question, options) | {"digits": state.digits()}
        if "threshold" in options:
            flags.setdefault("threshold", None)  # a chosen one, for which `State.command` writes the rule
        return flags | {"plot": "plot.png" if self._has_plot(state) else None}

    def _has_plot(self, form: Form) -> bool:
        needed = self._plotted_with
        return bool(self.question.plot) and (not needed or needed in self.options(form))

    def boxes(self) -> list[Control[Any]]:
        return [field.control for field in self.fields.values()]

    def mend(self, state: State, option: str, value: object) -> doubt_buttons.Values | None:
        """A doubt's button sets this question's own box, or else the study's."""
        here = doubt_buttons.among(self.boxes(), state, option, value)
        return here or doubt_buttons.of_the_study(state, option, value)

    def _position(self, state: State, options: Mapping[str, Any]) -> dict[str, Any]:
        """What the side panel gives: the threshold or the patient's result, unless the question is about the curve."""
        if self.question.option("threshold") is None:
            return state.u_m_taken_at() if self.question.option("at") else {}
        measure = self._measure.names(state)[0] if self._measure else "Se"
        if measure == "AUC" or options.keys() & {"sensitivity", "specificity"}:
            return {}
        return state.position(verb_of(measure))

    def ask(self, *given: Any, **options: Any) -> Any:
        """The answer. Its messages name this question's own boxes."""
        return attempt(partial(self.question.ask, *given, **options), at_hand=self.boxes()).replayed()

    def view(self, state: State, **method: Any) -> View:
        """The answer for the side panel's study, by its method unless another is given."""
        state.base()  # what the study lacks is asked for first
        options = self.options(state)
        position = self._position(state, options)
        options |= position | state.options() | method
        at_threshold = "threshold" in position
        study = state.study() if at_threshold else state.as_typed()
        answer = self.ask(study, **options)
        command = state.command(self.question.words, self.flags(state, options), study=study)
        return self.showing(state, answer, command, at_threshold=at_threshold)

    def showing(self, state: State, answer: Any, command: Command, **concerns: Any) -> View:
        """An answer's tables, its plot and its report. `concerns` are further fields of the view."""
        results = [answer, getattr(answer, self.question.also)] if self.question.also else [answer]
        tables = [partial(_brief_table, result, state.digits()) for result in results]
        plots = [Plot(partial(self.question.draw, answer))] if self._has_plot(state) else []
        return View(plots, tables, [command], reported=answer, answer=answer, **concerns)
