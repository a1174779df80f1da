"""The commands compare and screen."""

import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dxunc as dx
from dxunc.cli import options, report
from dxunc.cli.console import Console
from dxunc.cli.reading import DESIGN

if TYPE_CHECKING:
    from dxunc.model.assay import Assay
    from dxunc.reading.table import DataTable

_LABELS = ("label", "diseased", "nondiseased")
_ASSAY = {
    "imprecision": "each result's own error, as controls measure it: 2.5%% or 0.5abs",
    "u_cal": "the calibration's uncertainty, which all results share: 0.8%% or 0.2abs",
    "u_m": "or, as published, a constant standard uncertainty that all results share",
    "b0": "its constant part, in the results' unit",
    "b1": "its proportional part, as a fraction",
    "cv": "or that part in per cent, such as 1.1%%,2%%",
    "n_qc": "the number of control results behind it (default: known exactly)",
    "form": "quadrature, the default, or linear",
    "acts_on": "parameters, value or each",
}
_WORDS = ("imprecision", "u_cal", "form", "acts_on")


def register(commands: options.Commands) -> None:
    compare = options.command(
        commands,
        "compare",
        _compare,
        "which of two tests is better, in the same patients or in different ones",
        "compare --data study.csv --values ca199,ca125 --label status --diseased 1 --thresholds 37,35 --u-cal 2%",
        "compare --data sera.csv --values psa,ca125 --label status --diseased 1 --cluster id",
        "compare --data study.csv --value ca199 --by site --label status --diseased 1 --threshold 37",
        "compare men.toml women.toml --threshold 126 --forest differences.png",
        "compare --counts tp=56,fn=14,fp=9,tn=51 --counts tp=48,fn=32,fp=12,tn=48 --prior 10%",
    )
    compare.usage = "%(prog)s [FIRST.toml SECOND.toml | --data FILE --values A,B ...] [options]"
    compare.add_argument("studies", nargs="*", metavar="STUDY.toml", help="two study files, of different patients")
    compare.add_argument("--counts", action="append", metavar="tp=N,fp=N,fn=N,tn=N", help="or, twice, a 2 x 2 table")
    compare.add_argument("--measure", "--measures", action="append", metavar="NAMES", help=f"of {options.MEASURES}")
    compare.add_argument("--plot", metavar="FILE", help="draw both ROC curves, as PNG, SVG or PDF")
    compare.add_argument("--forest", metavar="FILE", help="draw the differences with their intervals")
    report.add_flags(compare)
    options.add_method(compare)
    options.add_axis(compare)
    compare.add_argument("--n", type=float, help="the size that each study is supposed to have")
    add = compare.add_argument_group(
        "each test",
        "Give FIRST,SECOND or repeat the flag. One value serves both tests, and - stands for none.\n"
        "So it is with --bias and --added-cv. An --axis whose name ends in _1 or _2 is one test's alone.",
    ).add_argument
    grid = "a repeated flag may hold an axis, START:STOP:COUNT or A,B,C"
    add(
        "--threshold", "--thresholds", action="append", metavar="X", help=f"without them only AUCs are compared; {grid}"
    )
    add("--direction", "--directions", action="append", metavar="WORD", help="higher (the default) or lower")
    add("--names", action="append", metavar="TEXT", help="their names in tables and plots")
    for name, words in _ASSAY.items():
        add("--" + name.replace("_", "-"), action="append", metavar="X", help=words)
    add = compare.add_argument_group("prevalence").add_argument
    add("--prevalence", type=options.fraction, metavar="R", help="a prevalence from outside, such as 5%%, for both")
    add("--prevalence-n", type=float, metavar="N", help="the size of the survey behind it")
    add("--prevalence-u", type=options.fraction, metavar="U", help="or its standard uncertainty")
    add = _add_columns(compare, "the two tests' columns", required=False).add_argument
    add("--by", metavar="COLUMN", help="with one test: the column, such as site or sex, that divides the patients")
    add("--count", metavar="COLUMN", help="in a frequency table, the number of patients that each row stands for")

    screen = options.command(
        commands,
        "screen",
        _screen,
        "the AUC of every marker in a table, with adjusted p-values",
        "screen --data markers.csv --label status --diseased case",
        "screen --data markers.csv --label status --diseased case --direction auto --adjust bh --plot best.png",
    )
    add = screen.add_argument
    directions = "which results are positive; auto takes each marker's own (default: higher)"
    add("--direction", choices=("higher", "lower", "auto"), help=directions)
    add("--specificity", "--sp", type=options.fraction, metavar="P", help="the Sp at which Se is given (default: 0.9)")
    add("--adjust", choices=("holm", "bh"), help="Holm's p-values (the default), or Benjamini and Hochberg's")
    add("--top", type=int, metavar="N", help="how many of the best to print (default: 40) and draw (default: 20)")
    add("--plot", "--forest", metavar="FILE", help="draw the best markers' AUCs, as PNG, SVG or PDF")
    _add_columns(screen, "the markers' columns (default: every numeric one)", required=True)
    add("--level", type=options.fraction, metavar="P", help="the intervals' coverage probability (default: 0.95)")
    for parser in (compare, screen):
        options.add_format(parser)


def _add_columns(parser: options.Parser, values: str, required: bool) -> Any:
    group = options.add_reader(parser, required, design=True)
    add = group.add_argument
    add("--values", "--value", action="extend", nargs="+", metavar="COLUMN", help=f"{values}: A,B or A B")
    add("--label", metavar="COLUMN", required=required, help="the column of labels")
    add("--diseased", action="append", metavar="LABEL", help="the label that means disease; may be repeated")
    add(
        "--nondiseased",
        action="append",
        metavar="LABEL",
        help="the other label, to leave out the rest; may be repeated",
    )
    return group


def _items(texts: list[str] | None) -> list[str] | None:
    """The items of a flag. A repeated flag is not split, so that its items may hold commas."""
    return options.names(texts) if texts and len(texts) == 1 else texts


def _each(arguments: Namespace, name: str) -> list[str | None]:
    """A flag's text for each test."""
    items = _items(getattr(arguments, name)) or ["-"]
    if len(items) > 2:
        flag = "--" + name.replace("_", "-")
        axis = f" For an axis, repeat the flag: {flag} 30,37,45 {flag} 35." * (name == "threshold")
        raise ValueError(f"{flag} has {len(items)} values, but there are two tests. Give FIRST,SECOND.{axis}")
    return [None if item in ("-", "") else item for item in (items[0], items[-1])]


def _number(name: str, text: str) -> float:
    try:
        return float(text[:-1]) / 100 if name == "b1" and text.endswith("%") else float(text)
    except ValueError:
        raise ValueError(f"--{name.replace('_', '-')} holds {text!r}. Give a number for each test.") from None


def _assay(arguments: Namespace, index: int, base: "Assay | None") -> "Assay | None":
    from dxunc.cli.study_flags import assay_of

    own = {name: _each(arguments, name)[index] for name in _ASSAY}
    if (cv := own.pop("cv")) is not None:
        if own["b1"] is not None or not cv.endswith("%"):
            raise ValueError(f"--cv holds {cv!r}. Write it with the sign, as in 1.1%,2%, and leave out --b1.")
        own["b1"] = cv
    read = {name: text if text is None or name in _WORDS else _number(name, text) for name, text in own.items()}
    swept = [re.sub(r"_[12]\s*=", "=", text) for text in (*arguments.axis, *(arguments.set or ()))]
    return assay_of(Namespace(**read, axis=swept), base)


def _axes(arguments: Namespace) -> dict[str, Any]:
    """The overrides: those for both tests, and each test's own other assay."""
    found = options.axes(Namespace(**options.given(arguments, "prior", "set", "axis"))) | options.given(arguments, "n")
    for index in (0, 1):
        own = options.overrides(Namespace(**{name: _each(arguments, name)[index] for name in ("bias", "added_cv")}))
        if twice := [name for name in own if f"{name}_{index + 1}" in found]:
            raise ValueError(f"{twice[0]} is given twice for one test, by its flag and by --axis or --set. Keep one.")
        found |= {f"{name}_{index + 1}": value for name, value in own.items()}
    return found


def _read(arguments: Namespace, columns: list[str] | None) -> "DataTable":
    from dxunc.reading.survey import column_names

    labels = [*(arguments.diseased or ()), *(arguments.nondiseased or ())]
    columns = columns and [*columns, *column_names(options.given(arguments, *DESIGN))]
    return dx.read_table(arguments.data, columns, expected=labels, **options.given(arguments, *options.READER))


def _check_plots(*paths: str | None) -> None:
    from dxunc.storage.output import file_type

    for path in filter(None, paths):
        file_type(path, (".png", ".svg", ".pdf"))


def _draw(kind: str, result: object, path: str | None, console: Console, rows: int, **more: int) -> None:
    if path is not None:
        from dxunc.plot import style

        ax = style.detached((style.SIZE[0], max(style.SIZE[1], 1.2 + 0.2 * rows)))
        dx.plot.save(getattr(dx.plot, kind)(result, ax=ax, **more), path)
        console.note([f"Wrote {path}."])


def _compare(arguments: Namespace, console: Console) -> None:
    from dxunc.cli.study_flags import counts, prevalence_of

    _check_plots(arguments.plot, arguments.forest)
    tables = arguments.counts or []
    if len(arguments.studies) + len(tables) != (2 if arguments.data is None else 0):
        raise ValueError(
            "Give two study files, or --counts twice, or a table (--data) and its columns (--values, --label)."
        )
    columns, names = options.given(arguments, *_LABELS, "by", *DESIGN), None
    data: list[dx.Study] | DataTable
    if arguments.data is None:
        if stray := list(options.given(arguments, "values", "count", *columns, *options.READER)):
            raise ValueError(f"--{stray[0].replace('_', '-')} applies to raw data. Give --data, or leave it out.")
        studies = [dx.load_study(path) for path in arguments.studies] + [counts(text) for text in tables]
        names = [*(Path(path).stem for path in arguments.studies), *(f"table {i + 1}" for i in range(len(tables)))]
        data, values, bases = studies, None, [study.assay for study in studies]
    else:
        values, bases = _items(arguments.values), [None, None]
        data = _read(arguments, [*(values or ()), *options.given(arguments, "label", "by", "count").values()])
    thresholds = [None if text is None else options.values("threshold", text) for text in _each(arguments, "threshold")]
    comparison = dx.compare(
        data,
        values,
        **columns,
        counts=arguments.count,
        thresholds=thresholds if arguments.threshold else None,
        directions=_each(arguments, "direction"),
        assays=[_assay(arguments, index, base) for index, base in enumerate(bases)],
        prevalence=prevalence_of(arguments, None),
        measures=options.measures(arguments.measure),
        names=_items(arguments.names) or names,
        **options.method_of(arguments),
        **_axes(arguments),
    )
    _draw("forest", comparison, arguments.forest, console, len(comparison) + 4)
    _draw("rocs", comparison, arguments.plot, console, 20)
    report.write(comparison, arguments.report, arguments, console)
    console.show(comparison.display(arguments.digits), None if console.format == "table" else comparison.columns())


def _screen(arguments: Namespace, console: Console) -> None:
    _check_plots(arguments.plot)
    values = _items(arguments.values)
    table = _read(arguments, values and [*values, arguments.label])
    found = dx.screen(
        table, values, **options.given(arguments, *_LABELS, *DESIGN, "direction", "specificity", "adjust", "level")
    )
    most = {} if arguments.top is None else {"most": arguments.top}
    _draw("forest", found, arguments.plot, console, min(arguments.top or 20, len(found), 200), **most)
    console.show(found.table(arguments.digits, **most))
