"""The commands compare and screen."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dxunc as dx
from dxunc.cli import options, report
from dxunc.cli.console import Console

if TYPE_CHECKING:
    from dxunc.model.assay import Assay
    from dxunc.reading.table import DataTable

_LABELS = ("label", "diseased", "nondiseased")
_ASSAY = {
    "u_m": "a constant standard measurement uncertainty",
    "b0": "its constant part, in the results' unit",
    "b1": "its proportional part, as a fraction",
    "cv": "or that part in per cent, such as 1.1%%,2%%",
    "n_qc": "the number of control results behind it (default: known exactly)",
    "form": "quadrature, the default, or linear",
}


def register(commands: options.Commands) -> None:
    compare = options.command(
        commands,
        "compare",
        _compare,
        "which of two tests is better, in the same patients or in different ones",
        "compare --data study.csv --values ca199,ca125 --label status --diseased 1 --thresholds 37,35 --b1 0.05,0.04",
        "compare --data study.csv --value ca199 --by site --label status --diseased 1 --threshold 37",
        "compare men.toml women.toml --threshold 126 --forest differences.png",
    )
    compare.usage = "%(prog)s [FIRST.toml SECOND.toml | --data FILE --values A,B ...] [options]"
    compare.add_argument("studies", nargs="*", metavar="STUDY.toml", help="two study files, of different patients")
    compare.add_argument("--measure", "--measures", action="append", metavar="NAMES", help=f"of {options.MEASURES}")
    compare.add_argument("--plot", metavar="FILE", help="draw both ROC curves, as PNG, SVG or PDF")
    compare.add_argument("--forest", metavar="FILE", help="draw the differences with their intervals")
    report.add_flags(compare)
    compare.add_argument("--method", choices=("published", "calibrated"), help="for families (default: published)")
    add = compare.add_argument_group(
        "each test", "Give FIRST,SECOND or repeat the flag. One value serves both tests, and - stands for none."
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
    add("--prevalence", type=float, metavar="R", help="a prevalence from outside, as a fraction, for both tests")
    add("--prevalence-n", type=float, metavar="N", help="the size of the survey behind it")
    add("--prevalence-u", type=float, metavar="U", help="or its standard uncertainty")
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
    add("--specificity", "--sp", type=float, metavar="P", help="the Sp at which Se is given (default: 0.9)")
    add("--adjust", choices=("holm", "bh"), help="Holm's p-values (the default), or Benjamini and Hochberg's")
    add("--top", type=int, metavar="N", help="how many of the best to print (default: 40) and draw (default: 20)")
    add("--plot", "--forest", metavar="FILE", help="draw the best markers' AUCs, as PNG, SVG or PDF")
    _add_columns(screen, "the markers' columns (default: every numeric one)", required=True)
    for parser in (compare, screen):
        parser.add_argument("--level", type=float, metavar="P", help="the coverage probability (default: 0.95)")
        options.add_format(parser)


def _add_columns(parser: options.Parser, values: str, required: bool) -> Any:
    group = options.add_reader(parser, required)
    add = group.add_argument
    add("--values", "--value", action="extend", nargs="+", metavar="COLUMN", help=f"{values}: A,B or A B")
    add("--label", metavar="COLUMN", required=required, help="the column of labels")
    add("--diseased", action="append", metavar="LABEL", help="the label that means disease")
    add("--nondiseased", action="append", metavar="LABEL", help="the other label, to leave out any further ones")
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
    read = {name: text if text is None or name == "form" else _number(name, text) for name, text in own.items()}
    return assay_of(Namespace(**read), base)


def _read(arguments: Namespace, columns: list[str] | None) -> "DataTable":
    labels = [*(arguments.diseased or ()), *(arguments.nondiseased or ())]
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
    from dxunc.cli.study_flags import prevalence_of

    _check_plots(arguments.plot, arguments.forest)
    if len(arguments.studies) != (2 if arguments.data is None else 0):
        raise ValueError("Give two study files, or else a table (--data) and its columns (--values, --label).")
    columns = options.given(arguments, *_LABELS, "by")
    data: list[dx.Study] | DataTable
    if arguments.data is None:
        if stray := list(options.given(arguments, "values", "count", *columns, *options.READER)):
            raise ValueError(f"--{stray[0].replace('_', '-')} applies to raw data. Give --data, or leave it out.")
        studies = [dx.load_study(path) for path in arguments.studies]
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
        measures=options.names(arguments.measure),
        names=_items(arguments.names) or [Path(path).stem for path in arguments.studies] or None,
        **options.given(arguments, "level", "method"),
    )
    _draw("forest", comparison, arguments.forest, console, len(comparison) + 4)
    _draw("rocs", comparison, arguments.plot, console, 20)
    report.write(comparison, arguments.report, arguments, console)
    console.show(comparison.table(arguments.digits), None if console.format == "table" else comparison.columns())


def _screen(arguments: Namespace, console: Console) -> None:
    _check_plots(arguments.plot)
    values = _items(arguments.values)
    table = _read(arguments, values and [*values, arguments.label])
    found = dx.screen(
        table, values, **options.given(arguments, *_LABELS, "direction", "specificity", "adjust", "level")
    )
    most = {} if arguments.top is None else {"most": arguments.top}
    _draw("forest", found, arguments.plot, console, min(arguments.top or 20, len(found), 200), **most)
    console.show(found.table(arguments.digits, **most))
