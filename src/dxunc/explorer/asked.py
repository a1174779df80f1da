"""A question's place on the page, made from its record in the catalogue: its boxes, its answer and its command."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from htmltools import TagChild

from dxunc.catalogue import Kind, Option, Question
from dxunc.catalogue.flags import option_flags
from dxunc.explorer import doubt_buttons, lists, panel
from dxunc.explorer.boxes import Number, NumberOrRule, Numbers, Unit, rate
from dxunc.explorer.commands import Command
from dxunc.explorer.controls import Choice, Control, Incomplete, Items, Rule, Switch
from dxunc.explorer.form import Form
from dxunc.explorer.messages import attempt
from dxunc.explorer.state import State
from dxunc.explorer.typed_numbers import FRACTION, hundredth
from dxunc.explorer.view import Plot, View
from dxunc.explorer.widgets import folded, row, when
from dxunc.gum.amount import Amount
from dxunc.model.measures import verb_of

_OF_THE_PANEL = ("threshold", "x", "at")
"""The options that have no box, since the side panel gives them."""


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


def _range(box: Numbers) -> Field:
    def read(form: Form) -> tuple[float, ...] | None:
        if len(form[box]) == 1:
            raise Incomplete(f"Type both ends of {box}, with a semicolon between them.")
        return tuple(form[box]) or None

    return Field(box, [box], read)


def _amount(name: str, option: Option, unit: Unit) -> Field:
    scale = Choice(f"{name}_scale", "Given in", "relative", choices=lists.SCALES)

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


class Asked:
    """The controls of one question. Of a set of options that exclude each other, a list chooses the one that shows.

    `unit` is that of the results. `starting` has first values that suit the page better than the function's defaults,
    by the name of an option or of such a set.
    """

    def __init__(self, question: Question, unit: Unit = panel.results_unit, **starting: Any) -> None:
        self.question = question
        self._prefix = question.words.replace(" ", "_").replace("-", "_")
        self._unit = unit
        self._measure: lists.Measure | None = None
        self._options = [option for option in question.options if option.name not in _OF_THE_PANEL]
        self.fields = {
            option.name: self._field(option, starting.get(option.name, option.default)) for option in self._options
        }
        self._sets: dict[str, Choice] = {}
        for title in dict.fromkeys(option.one_of for option in self._options if option.one_of):
            choices = {option.name: option.label for option in self._options if option.one_of == title}
            first = starting.get(title, next(iter(choices)))
            self._sets[title] = Choice(f"{self._prefix}_{title}", title.capitalize(), first, choices=choices)

    def _field(self, option: Option, first: Any) -> Field:
        name = f"{self._prefix}_{option.name}"
        label = option.label
        box: dict[str, Any] = {"option": option.name, "placeholder": " " if option.required else "optional"}
        of_results = box | {"unit": self._unit, "of_an_analyte": self._unit is panel.results_unit}
        match option.kind:
            case Kind.RESULT:
                return _plain(Number(name, label, first, **of_results))
            case Kind.RESULT_OR_RULE:
                return _plain(NumberOrRule(name, label, first, **of_results | {"placeholder": "or a rule: Se>=95%"}))
            case Kind.RESULTS:
                return _plain(Numbers(name, label, **of_results))
            case Kind.RESULT_RANGE:
                return _range(Numbers(name, label, most=2, **of_results | {"placeholder": "from; to"}))
            case Kind.FRACTION_RANGE:
                return _range(Numbers(name, label, first and "; ".join(map(str, first)), most=2, unit=FRACTION, **box))
            case Kind.FRACTION:
                return _plain(rate(name, label, first, **box))
            case Kind.NUMBER | Kind.WHOLE:
                return _plain(
                    Number(name, label, first, whole=option.kind is Kind.WHOLE, unit=option.unit or "number", **box)
                )
            case Kind.MEASURE_VALUE:
                assert self._measure is not None
                value = lists.MeasureValue(name, label, first, self._measure, **box)
                return Field(value.box, [value.box], value.of)
            case Kind.MEASURE:
                choices = {measure: lists.ALL_MEASURES.get(measure, measure) for measure in option.names}
                self._measure = lists.Measure(self._prefix, first or option.names[0], choices)
                return _plain(self._measure.list)._replace(parts=self._measure.controls())
            case Kind.MEASURES:
                return _measures(name, option)
            case Kind.AMOUNT:
                return _amount(name, option, self._unit)
            case Kind.CHOICE:
                choices = dict(option.choices) if first else {"": "as usual", **option.choices}
                return _plain(Choice(name, label, first or "", choices=choices, option=option.name))
            case Kind.SWITCH:
                return _plain(Switch(name, label, option=option.name))
        return _plain(Rule(name, label, placeholder=option.help.replace("'", "")[:30] or " ", option=option.name))

    def controls(self) -> list[TagChild]:
        """The usual options in a row, and the others folded away."""
        usual: list[TagChild] = []
        advanced: list[TagChild] = []
        for option in self._options:
            place = advanced if option.advanced else usual
            parts = self.fields[option.name].parts
            if choice := self._sets.get(option.one_of):
                if choice not in place:
                    place.append(choice)
                parts = [when(choice, option.name, *parts)]
            place += parts
        return [row(*usual), folded("More options", row(*advanced)) if advanced else None]

    def options(self, form: Form) -> dict[str, Any]:
        """The options that are set. One that is still at the function's default is left out."""
        given = {}
        for option in self._options:
            if option.one_of and form[self._sets[option.one_of]] != option.name:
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

    def mend(self, state: State, option: str, value: object) -> doubt_buttons.Values | None:
        return doubt_buttons.among((field.control for field in self.fields.values()), state, option, value)

    def _position(self, state: State, options: dict[str, Any]) -> dict[str, Any]:
        """What the side panel gives: the threshold or the patient's result, unless the question is about the curve."""
        if self.question.option("threshold") is None:
            return {"at": state.study().threshold} if self.question.option("at") else {}
        measure = options.get("measure", "Se")
        if measure == "AUC" or options.keys() & {"sensitivity", "specificity"}:
            return {}
        return state.position(verb_of(measure))

    def ask(self, *given: Any, **options: Any) -> Any:
        """The answer. Its messages name this question's own boxes."""
        controls = [field.control for field in self.fields.values()]
        return attempt(partial(self.question.ask, *given, **options), at_hand=controls).replayed()

    def view(self, state: State, **more: Any) -> View:
        """The answer for the side panel's study."""
        options = self.options(state) | more
        options |= self._position(state, options) | state.options()
        answer = self.ask(state.study(), **options)
        flags = option_flags(self.question, options)
        if "threshold" in options:
            flags["threshold"] = options["threshold"]
        return self.showing(state, answer, state.command(self.question.words, flags | {"digits": state.digits()}))

    def showing(self, state: State, answer: Any, command: Command) -> View:
        """An answer's table, its plot if it has one of its own, and its report."""
        has_plot = self.question.plot not in ("", "result")
        return View(
            plots=[Plot(partial(self.question.draw, answer))] if has_plot else [],
            tables=[partial(answer.table, state.digits())],
            commands=[command],
            reported=answer if self.question.report else None,
            answer=answer,
        )
