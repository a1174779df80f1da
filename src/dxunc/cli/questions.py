"""The command of each question, made from its record in the catalogue."""

import argparse
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import dxunc as dx
from dxunc.catalogue import QUESTIONS, Given, Option, OptionKind, QuestionRecord
from dxunc.cli import flag_values, options, report, two_tests, verbs
from dxunc.cli.console import Console
from dxunc.text.wording import flag_of, text_of

_DESIGN = "design questions: best thresholds, sample size, power, permissible assay, AUC and more"
_METAVARS = {
    OptionKind.RESULTS: "A,B",
    OptionKind.RESULT_RANGE: "LOW:HIGH",
    OptionKind.FRACTION_RANGE: "LOW:HIGH",
    OptionKind.FRACTION: "P",
    OptionKind.WHOLE: "N",
    OptionKind.AMOUNT: "AMOUNT",
    OptionKind.MEASURE: "NAME",
    OptionKind.MEASURES: "NAMES",
    OptionKind.COLUMN: "COLUMN",
    OptionKind.TEXT: "TEXT",
}


def register(commands: options.Commands) -> None:
    """Add every question's command, but for a screen and the laboratory's, whose data are read in their own way."""
    questions = [question for question in QUESTIONS.values() if question.given not in (Given.MARKERS, Given.PAIRS)]
    for question in questions:
        if " " not in question.words:
            _add_command(commands, question)
    design = commands.add_parser("design", help=_DESIGN, description=f"D{_DESIGN[1:]}.")
    design_commands = design.add_subparsers(title="questions", metavar="QUESTION", required=True, prog="dxunc design")
    for question in questions:
        if question.words.startswith("design "):
            _add_command(design_commands, question)


def command_of(commands: options.Commands, question: QuestionRecord, run: Callable[..., None]) -> options.Parser:
    """A question's command, with the flags of its own options."""
    examples = (f"{question.words} {example}" for example in question.examples)
    parser = options.command(commands, question.words.split()[-1], run, question.summary, *examples)
    _add_options(parser, question)
    return parser


def _add_command(commands: options.Commands, question: QuestionRecord) -> None:
    parser = command_of(commands, question, partial(_run, question))
    if question.takes_fields:
        verbs.add_flags(parser, question)
    parser.add_argument("--plot", metavar="FILE", help="also draw it, as PNG, SVG or PDF")
    report.add_flags(parser)
    options.add_format(parser)
    if question.given is Given.TWO_TESTS:
        two_tests.add_flags(parser, question)
    else:
        options.add_subgroups(parser)
        options.add_study(parser)
    if question.plans:
        words = "in place of a study, what you expect: se, sp, prevalence; of a second test se_2, se_discordant, ..."
        parser.add_argument("--rates", metavar="se=P,sp=P", help=words)
    options.add_axis(parser)
    options.add_method(parser)


def _add_options(parser: options.Parser, question: QuestionRecord) -> None:
    """A flag for each of the question's options."""
    exclusive: dict[str, argparse._ActionsContainer] = {"": parser}
    for option in question.options:
        if option.one_of not in exclusive:
            exclusive[option.one_of] = parser.add_mutually_exclusive_group(required=option.required)
        settings: dict[str, Any] = {"help": _help(option), "required": option.required and not option.one_of}
        if option.kind is OptionKind.SWITCH:
            settings |= {"action": "store_true", "default": None}
        elif option.kind is OptionKind.CHOICE:
            settings |= {"choices": list(option.choices), "type": partial(_choice, option), "metavar": "WORD"}
        else:
            settings["metavar"] = _METAVARS.get(option.kind, "X")
        if option.kind is OptionKind.MEASURES:
            settings["action"] = "append"
        add = parser.add_argument if not option.one_of else exclusive[option.one_of].add_argument
        add(flag_of(option.flag_name), **settings)


def _help(option: Option) -> str:
    words = option.help or option.label[0].lower() + option.label[1:]
    if option.names:
        words += f": {', '.join(option.names)}, or FILE.py:NAME"
    if option.choices:
        words += f": {', '.join(option.choices)}"
    if option.default is not None:
        default = ", ".join(option.default) if option.kind is OptionKind.MEASURES else text_of(option.default)
        words += f" (default: {default})"
    return words.replace("%", "%%")


def _choice(option: Option, text: str) -> str:
    """A choice, which may be typed with hyphens for underscores."""
    return text if text in option.choices else text.replace("-", "_")


def read_options(question: QuestionRecord, arguments: Namespace) -> dict[str, Any]:
    """The question's options that were given, as Python takes them."""
    typed = ((option, getattr(arguments, option.flag_name)) for option in question.options)
    return {option.name: _value(option, text) for option, text in typed if text is not None}


def _value(option: Option, text: Any) -> Any:
    flag = flag_of(option.flag_name)
    match option.kind:
        case OptionKind.RESULT_OR_RULE | OptionKind.RESULTS if flag_values.is_rule(text):
            return text
        case OptionKind.RESULT | OptionKind.RESULT_OR_RULE | OptionKind.RESULTS | OptionKind.WHOLE:
            return flag_values.values(flag, text)
        case OptionKind.FRACTION | OptionKind.NUMBER | OptionKind.MEASURE_VALUE:
            return flag_values.values(flag, text, fractions=True)
        case OptionKind.RESULT_RANGE:
            return flag_values.span(text)
        case OptionKind.FRACTION_RANGE:
            low, _, high = text.partition(":")
            if ":" in high:
                raise ValueError(f"{flag} is {text!r}. Give LOW:HIGH, such as 0.9:1.")
            return flag_values.values(flag, low, fractions=True), flag_values.values(flag, high or "1", fractions=True)
        case OptionKind.AMOUNT:
            return flag_values.amount(option.name, text)
        case OptionKind.MEASURES:
            return flag_values.measures(text)
        case OptionKind.MEASURE:
            measure, *others = flag_values.measures([text]) or [""]
            if others:
                raise ValueError(f"{flag} is {text!r}, but this question is about one measure.")
            return measure
    return text


def _run(question: QuestionRecord, arguments: Namespace, console: Console) -> None:
    options.check_plots(arguments)
    fields = verbs.field_options(arguments) if question.takes_fields else {}
    if question.given is Given.TWO_TESTS:
        result = two_tests.ask(question, arguments, read_options(question, arguments) | fields)
    else:
        study, settings = _study_and_settings(question, arguments, console)
        if getattr(arguments, "pairs", False):
            verbs.show_pairs(study, settings, arguments, console)
            return
        result = question.ask(study, **settings, **fields)
    if arguments.plot is not None:
        draw(question.draw, result, arguments.plot, console)
    if getattr(arguments, "forest", None) is not None:
        draw(dx.plot.forest, result, arguments.forest, console, rows=len(result) + 4)
    report.write(result, arguments.report, arguments, console)
    if question.takes_fields:
        verbs.show(question, result, arguments, console)
    else:
        console.show_result(result)
    if question.also:
        console.show_also(getattr(result, question.also).display(arguments.digits))


def _study_and_settings(question: QuestionRecord, arguments: Namespace, console: Console) -> tuple[Any, dict[str, Any]]:
    from dxunc.cli import study_flags

    if question.given is Given.SUBGROUPS and arguments.subgroups is None:
        raise ValueError(f"{question.words} is about subgroups. Give --data, and their column with --subgroups.")
    points = verbs.read_points(question, arguments, console) if question.is_verb else {}
    if options.given(arguments, "rates"):
        study = study_flags.expected(arguments)
    else:
        study = study_flags.build_several(arguments, console)
    named = read_options(question, arguments)
    if isinstance(named.get("threshold"), str):
        del named["threshold"]  # the study holds the one that the rule chose
    settings = points | flag_values.axes(arguments, named) | options.method_of(arguments)
    has_rule = any(isinstance(named.get(name), str) for name in ("rule_out", "rule_in"))
    if not ((question.resamples or has_rule) and study_flags.is_resampled(study)):
        study_flags.refuse_unused_draws(study, settings)
    return study, settings


def draw(plot: Any, result: Any, path: str, console: Console, rows: int = 0) -> None:
    """Write a plot of the result, tall enough for so many rows."""
    from dxunc.plot import style

    width, height = style.SIZE
    dx.plot.save(plot(result, ax=style.detached((width, max(height, 1.2 + 0.2 * rows)))), path)
    console.note([f"Wrote {path}."])
