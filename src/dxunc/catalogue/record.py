"""What a record of a question holds."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, auto
from typing import Any

Options = dict[str, Any]
"""Values by the names of their options, as Python takes them."""


class OptionKind(Enum):
    """What an option holds. That decides how it is typed, and in which unit."""

    RESULT = auto()  # on the scale of the study's results, and in their unit
    RESULT_OR_RULE = auto()  # that, or a rule which chooses it from the data: "best", "Se>=90%"
    RESULTS = auto()  # a list of results
    RESULT_RANGE = auto()  # (low, high)
    FRACTION = auto()  # typed as 0.9 or 90%, and shown in per cent
    FRACTION_RANGE = auto()  # (low, high)
    NUMBER = auto()  # in the option's `unit`
    MEASURE_VALUE = auto()  # on the scale of the measure that is chosen
    WHOLE = auto()
    AMOUNT = auto()  # a `dx.lab.Amount`: 3% or 0.5abs
    MEASURE = auto()
    MEASURES = auto()
    CHOICE = auto()
    SWITCH = auto()
    COLUMN = auto()
    TEXT = auto()


class Given(Enum):
    """What a question is asked of."""

    STUDY = auto()  # one study, or one for each subgroup
    SUBGROUPS = auto()  # what `dx.fit(subgroups=)` returns
    TWO_TESTS = auto()  # a table and its two columns, or two studies, with each test's threshold, direction and assay
    MARKERS = auto()  # a table with a column for each of any number of tests
    PAIRS = auto()  # the same samples, measured twice


@dataclass(frozen=True)
class Option:
    """One option of a question. The command's flag has its name, with hyphens.

    Attributes:
        name: Its name in Python.
        label: A few words, for a box in the explorer.
        help: What `--help` says of it, beside its names and its default. By default that is the label.
        unit: The unit of a number, where the kind does not give one.
        default: What the function takes if the option is left out. It is only shown.
        choices: The words for each value of a choice.
        names: The built-in measures that it takes.
        required: It must be given; with `one_of`, it or another of that set.
        one_of: The name of a set of options that exclude each other.
        advanced: The explorer folds it away.
    """

    name: str
    kind: OptionKind
    label: str
    help: str = ""
    unit: str = ""
    default: Any = None
    choices: Mapping[str, str] = field(default_factory=dict)
    names: tuple[str, ...] = ()
    required: bool = False
    one_of: str = ""
    advanced: bool = False

    @property
    def flag_name(self) -> str:
        """The name of its flag. One that may be repeated is in the singular."""
        return "measure" if self.kind is OptionKind.MEASURES else self.name


@dataclass(frozen=True)
class Record:
    """How the results of a question are shown. Each of them has the record's `words` as its `question`.

    Attributes:
        words: Its name, such as "design power". That of a `QuestionRecord` is its command.
        own_plot: The name in `dx.plot` of what `dx.plot.result` draws, whatever the result's axes.
        report: The function in `dxunc.reporting` that gives the sections of the result's report, as "module:name".
        at_one_point: The attribute of a result without axes that is drawn and reported in its place.
    """

    words: str
    _: KW_ONLY
    own_plot: str = ""
    report: str = "of_any_result:content"
    at_one_point: str = ""

    def sections(self, result: Any, digits: int | None) -> Any:
        """The content of the answer's report. Only the module that writes it is loaded."""
        return pkgutil.resolve_name(f"dxunc.reporting.{self.report}")(result, digits)


@dataclass(frozen=True)
class QuestionRecord(Record):
    """A question that dxunc answers. One about a study or two also takes the axes, `level` and `method`.

    Attributes:
        title: The question in plain words, for a list.
        summary: What it gives, for `--help`.
        function: Its name after `dx.`.
        examples: Flags that show its use.
        arguments: Turns the options into the function's arguments, where those differ.
        plot: The name in `dx.plot` of what its command and its tab draw.
        also: The attribute of the result that holds a second result, to be shown below it.
        needs_results: It cannot be asked of a 2 x 2 table.
        takes_fields: It takes `fields`, `dtype` and `device`, as `dx.accuracy` does.
        is_verb: It is `accuracy` or `posterior`, which also have points and the papers' tables.
        plans: It can be asked of expected rates, as `dx.from_rates` gives them.
        resamples: It resamples counted results, and so takes a seed without Monte Carlo.
    """

    title: str
    summary: str
    function: str
    options: tuple[Option, ...]
    examples: tuple[str, ...]
    given: Given = Given.STUDY
    arguments: Callable[[Options], Options] = dict
    plot: str = "result"
    also: str = ""
    needs_results: bool = True
    takes_fields: bool = False
    plans: bool = False
    is_verb: bool = False
    resamples: bool = False

    def option(self, name: str) -> Option | None:
        return next((option for option in self.options if option.name == name), None)

    def ask(self, *given: Any, **options: Any) -> Any:
        """The answer. An option that is None is left out."""
        function = pkgutil.resolve_name(f"dxunc:{self.function}")
        named = {name: value for name, value in options.items() if value is not None}
        return function(*given, **self.arguments(named))

    def draw(self, result: Any, ax: Any) -> Any:
        """Draw the answer on these axes."""
        return pkgutil.resolve_name(f"dxunc:plot.{self.plot}")(result, ax=ax)
