"""The flags of a question about two tests: their data, and each one's threshold, direction and assay."""

import argparse
import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dxunc as dx
from dxunc.catalogue import QuestionRecord
from dxunc.cli import flag_values, options
from dxunc.cli.reading import DESIGN
from dxunc.text.wording import flag_of

if TYPE_CHECKING:
    from dxunc.reading.table import DataTable

LABELS = ("label", "diseased", "nondiseased")
_ASSAY = {
    "imprecision": "each result's own error, as controls measure it: 2.5%% or 0.5abs",
    "u_cal": "the calibration's uncertainty, which all results share: 0.8%% or 0.2abs",
    "cv": "the proportional part of u_m, such as 1.1%%,2%%",
    "b1": "or the same as a fraction",
    "b0": "its constant part, in the results' unit",
    "u_m": "or one constant in place of both",
    "form": "quadrature, the default, or linear",
    "acts_on": "each (the default), value or parameters",
    "n_qc": "the number of control results behind an error that is shared",
}
_WORDS = ("imprecision", "u_cal", "form", "acts_on")


def add_flags(parser: options.Parser, question: QuestionRecord) -> None:
    """Only a comparison also takes the tests of different patients."""
    is_comparison = question.words == "compare"
    group = add_columns(parser, "the two tests' columns", required=not is_comparison)
    group.add_argument("--count", metavar="COLUMN", help="in a frequency table, how many patients each row stands for")
    add = parser.add_argument
    if is_comparison:
        parser.usage = "%(prog)s [FIRST.toml SECOND.toml | --data FILE --values A,B ...] [options]"
        add("studies", nargs="*", metavar="STUDY.toml", help="two study files, of different patients")
        add("--counts", action="append", metavar="tp=N,fp=N,fn=N,tn=N", help="or, twice, a 2 x 2 table")
        add("--by", metavar="COLUMN", help="with one test: the column, such as site or sex, that divides the patients")
        add("--forest", metavar="FILE", help="draw the differences with their intervals")
    else:
        parser.set_defaults(studies=[], counts=None)
    add("--n", type=float, help="the size that each study is supposed to have")
    options.add_subgroups(parser)
    options.add_prior(parser)
    add = parser.add_argument_group(
        "each test",
        "Give FIRST,SECOND or repeat the flag. One value serves both tests, and - stands for none.\n"
        "So it is with --bias and --added-cv. An --axis whose name ends in _1 or _2 is one test's alone.",
    ).add_argument
    add("--threshold", action="append", metavar="X", help="a repeated flag may hold an axis, START:STOP:COUNT or A,B,C")
    add("--direction", action="append", metavar="WORD", help=f"{', '.join(options.DIRECTIONS)} (default: higher)")
    add("--names", action="append", metavar="TEXT", help="their names in tables and plots")
    for name, words in _ASSAY.items():
        add(flag_of(name), action="append", metavar="X", help=words)


def add_columns(parser: options.Parser, values: str, required: bool) -> argparse._ArgumentGroup:
    """--data with the reader's flags, and the columns of several tests."""
    group = options.add_reader(parser, required, design=True)
    add = group.add_argument
    add("--values", "--value", action="extend", nargs="+", metavar="COLUMN", help=f"{values}: A,B or A B")
    add("--label", metavar="COLUMN", required=required, help="the column of labels")
    add("--diseased", action="append", metavar="LABEL", help="the label that means disease; may be repeated")
    add("--nondiseased", action="append", metavar="LABEL", help="the other label, to leave out the rest; likewise")
    return group


def items(texts: list[str] | None) -> list[str] | None:
    """The items of a flag. A repeated flag is not split, so that its items may hold commas."""
    return flag_values.names(texts) if texts and len(texts) == 1 else texts


def _each(arguments: Namespace, name: str) -> list[str | None]:
    """A flag's text for each test."""
    texts = items(getattr(arguments, name)) or ["-"]
    if len(texts) > 2:
        flag = flag_of(name)
        axis = f" For an axis, repeat the flag: {flag} 30,37,45 {flag} 35." if name == "threshold" else ""
        raise ValueError(f"{flag} has {len(texts)} values, but there are two tests. Give FIRST,SECOND.{axis}")
    return [None if text in ("-", "") else text for text in (texts[0], texts[-1])]


def _number(name: str, text: str) -> float:
    try:
        return options.fraction(text) if name == "b1" else float(text)
    except (ValueError, argparse.ArgumentTypeError):
        raise ValueError(f"{flag_of(name)} holds {text!r}. Give a number for each test.") from None


def _assay(arguments: Namespace, index: int, base: "dx.Assay | None") -> "dx.Assay | None":
    """One test's assay, from the flags as they would stand for that test alone."""
    from dxunc.cli.study_flags import assay_of

    texts = {name: _each(arguments, name)[index] for name in _ASSAY}
    if (cv := texts.pop("cv")) is not None:
        if texts["b1"] is not None or not cv.endswith("%"):
            raise ValueError(f"--cv holds {cv!r}. Write it with the sign, as in 1.1%,2%, and leave out --b1.")
        texts["b1"] = cv
    flags = {name: text if text is None or name in _WORDS else _number(name, text) for name, text in texts.items()}
    axes = [re.sub(rf"_{index + 1}\s*=", "=", text) for text in (*arguments.axis, *(arguments.set or ()))]
    return assay_of(Namespace(**flags, axis=axes, method=arguments.method), base)


def _axes(arguments: Namespace) -> dict[str, Any]:
    """The overrides: those for both tests, and each test's own other assay."""
    shared = options.given(arguments, "prior", "prevalence_n", "prevalence_u", "n", "set", "axis")
    settings = flag_values.axes(Namespace(**shared))
    for number in (1, 2):
        flags = {name: _each(arguments, name)[number - 1] for name in ("bias", "added_cv")}
        for name, value in flag_values.overrides(Namespace(**flags)).items():
            if name in settings or f"{name}_{number}" in settings:
                raise ValueError(f"{name} is given twice for one test, by its flag and by --axis or --set. Keep one.")
            settings[f"{name}_{number}"] = value
    return settings


def _thresholds(arguments: Namespace, axis: Any) -> list[Any] | None:
    """Each test's threshold or thresholds. An `axis` of that name serves both tests, and is never read as a pair."""
    if not arguments.threshold:
        return None if axis is None else [axis, axis]
    if axis is not None:
        raise ValueError("threshold is given twice, by its flag and by --axis or --set. Keep one.")
    return [None if text is None else flag_values.values("threshold", text) for text in _each(arguments, "threshold")]


def read(arguments: Namespace, columns: list[str] | None) -> "DataTable":
    """These columns of --data, and those of its design."""
    from dxunc.reading.survey import column_names

    columns = columns and [*columns, *column_names(options.given(arguments, *DESIGN))]
    return dx.read_table(arguments.data, columns, **options.given(arguments, *options.READER))


def ask(question: QuestionRecord, arguments: Namespace, settings: dict[str, Any]) -> Any:
    """The question's result for the two tests that the flags describe, or for those of each subgroup."""
    from dxunc.cli.study_flags import counts, prevalence_of

    tables = arguments.counts or []
    if len(arguments.studies) + len(tables) != (2 if arguments.data is None else 0):
        raise ValueError(
            "Give two study files, or --counts twice, or a table (--data) and its columns (--values, --label)."
        )
    columns = options.given(arguments, *LABELS, "by", *DESIGN)
    names = items(arguments.names)
    data: list[dx.Study] | DataTable
    if arguments.data is None:
        for_data = "values", "count", "subgroups", *columns, *options.READER
        options.refuse(arguments, for_data, "applies to raw data. Give --data, or leave it out.")
        data = [dx.load_study(path) for path in arguments.studies] + [counts(text) for text in tables]
        numbered = [f"table {number}" for number in range(1, len(tables) + 1)]
        names = names or [Path(path).stem for path in arguments.studies] + numbered
        values = None
        bases = [study.assay for study in data]
    else:
        values = items(arguments.values)
        named = options.given(arguments, "label", "by", "count", "subgroups")
        data = read(arguments, [*(values or ()), *named.values()])
        bases = [None, None]
    settings = settings | columns | options.method_of(arguments) | _axes(arguments)
    settings |= {
        "counts": arguments.count,
        "threshold": _thresholds(arguments, settings.get("threshold")),
        "direction": _each(arguments, "direction") if arguments.direction else None,
        "assay": [_assay(arguments, index, base) for index, base in enumerate(bases)],
        "prevalence": prevalence_of(arguments, None) or settings.get("prevalence"),
        "names": names,
    }
    if arguments.subgroups is None or isinstance(data, list):
        return question.ask(data, values, **settings)
    from dxunc.subgroups.tables import ask_of_each

    bands = flag_values.bands(arguments)
    return ask_of_each(data, arguments.subgroups, bands, lambda table: question.ask(table, values, **settings))
