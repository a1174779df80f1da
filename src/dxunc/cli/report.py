"""The command report, and the --report of other commands."""

import re
from argparse import Namespace
from pathlib import PurePath
from typing import Any

import dxunc as dx
from dxunc.cli import flag_values, options
from dxunc.cli.console import Console

_PATHS = ("data", "study", "studies", "plot", "forest")


def register(commands: options.Commands) -> None:
    report = options.command(
        commands,
        "report",
        _report,
        "write one self-contained HTML page, with a summary for a paper",
        "report --example fpg -o report.html",
        "report --data results.csv --value glucose --label diabetes --diseased 1 \\\n"
        "        --threshold 126 --imprecision 2.5% --u-cal 0.8% --contour -o report.html",
        "report --example fpg --rule-out 100 --rule-in 126 -o zones.html",
        "report --data results.csv --value glucose --label diabetes --diseased 1 \\\n"
        "        --subgroups age --bands 50,70 --threshold 110,115,120 -o ages.html",
        "report --counts tp=57,fp=2,fn=4,tn=157 --comparator -o agreement.html",
    )
    add = report.add_argument
    add("-o", "--output", required=True, metavar="FILE.html", help="the page")
    words = "the threshold, or a rule that chooses it from the data: best, or 'Se>=90%%' (default: the study's)"
    add("--threshold", metavar="X", help=words)
    add("--rule-out", metavar="X", help="with --rule-in, two thresholds; a number, or a rule such as 'Se>=95%%'")
    add("--rule-in", metavar="X", help="a number, or a rule such as 'Sp>=95%%'")
    words = "combine two tests, as in --value fpg,hba1c --threshold 110,6; it takes combine's flags"
    add("--rule", choices=("both", "either"), help=words)
    words = "the labels come from another test that is no reference standard: report the agreement"
    add("--comparator", action="store_true", help=words)
    add("--x", type=float, help="the result for the posterior (default: the threshold)")
    add("--measure", action="append", metavar="NAMES", help=f"of {options.MEASURES}")
    words = "add maps of these measures over another assay's bias and imprecision (default: Se,Sp)"
    add("--contour", nargs="?", const="Se,Sp", metavar="NAMES", help=words)
    _add_date(report)
    options.add_digits(report)
    options.add_overrides(report)
    options.add_subgroups(report)
    options.add_study(report)
    options.add_method(report)


def as_combination(words: list[str]) -> list[str]:
    """`report --rule` as `combine --report`, whose flags hold a value for each test. Other commands pass unchanged."""
    if words[:1] != ["report"] or not any(word.partition("=")[0] == "--rule" for word in words):
        return words
    return ["combine", *(re.sub(r"^(-o|--output)(?==|$)", "--report", word) for word in words[1:])]


def _add_date(parser: options.Parser) -> None:
    parser.add_argument("--date", metavar="YYYY-MM-DD", help="the date on the report (default: today's)")


def add_flags(parser: options.Parser) -> None:
    """Let another command write its result as a report too."""
    parser.add_argument("--report", metavar="FILE.html", help="also write one self-contained HTML page")
    _add_date(parser)


def _typed_command(arguments: Namespace, page: str, date: str) -> list[str]:
    """The command as it was typed, with files named without their folders, and the date fixed."""
    paths = options.given(arguments, *_PATHS).values()
    names = {path: PurePath(path).name for value in paths for path in (value if isinstance(value, list) else [value])}
    names[page] = "report.html"
    words = []
    for word in arguments.words:
        flag, equals, value = word.partition("=") if word.startswith("-") else ("", "", word)
        words.append(f"-o{names[page]}" if word == f"-o{page}" else flag + equals + names.get(value, value))
    return words if arguments.date is not None else [*words, "--date", date]


def write(
    result: Any,
    path: str | None,
    arguments: Namespace,
    console: Console,
    **settings: Any,
) -> None:
    """Write the report of a study or of a computed result, if a path was given."""
    if path is None:
        return
    from dxunc.reporting.page import day

    date = day(arguments.date)
    # A study that needs no data file is better served by a report that holds it whole.
    typed = arguments.data is not None or not isinstance(result, dx.Study)
    command = _typed_command(arguments, path, date) if typed else None
    dx.report(result, path, digits=arguments.digits, date=date, command=command, **settings)
    console.note([f"Wrote {path}."])


def _report(arguments: Namespace, console: Console) -> None:
    from dxunc.cli.study_flags import build_several

    settings = (
        options.given(arguments, "x", "comparator") | options.method_of(arguments) | flag_values.overrides(arguments)
    )
    settings |= flag_values.thresholds(arguments, "threshold", "rule_out", "rule_in")
    if arguments.contour is not None:
        settings["contour"] = flag_values.measures([arguments.contour])
    measures = flag_values.measures(arguments.measure)
    write(build_several(arguments, console), arguments.output, arguments, console, measures=measures, **settings)
