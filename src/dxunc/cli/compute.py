"""The commands accuracy, posterior, fit and example."""

import math
from argparse import Namespace
from functools import partial
from pathlib import Path

import dxunc as dx
from dxunc.cli import options
from dxunc.cli.console import Console

_DATA = "--data results.csv --value glucose --label diabetes --diseased 1"
_MOST_ROWS = 2000
_TABLES = ("uncertainty", "relative", "interval")
_FIELDS = "value, u_sampling, u_measurement, u_combined, dof, lower, upper, relative_combined, expanded, width, ..."


def register(commands: options.Commands) -> None:
    accuracy = options.command(
        commands,
        "accuracy",
        partial(_verb, "accuracy"),
        "accuracy measures at a threshold, with their uncertainty",
        "accuracy --example ogtt",
        "accuracy study.toml --threshold 126 --method calibrated",
        f"accuracy {_DATA} --family empirical \\\n        --threshold 126 --imprecision 2.5% --u-cal 0.8%",
        "accuracy --counts tp=90,fp=20,fn=10,tn=80 --prior 5% --measure NB --axis risk=1%:30%:30",
    )
    accuracy.add_argument(
        "--threshold", metavar="X", help="a number, a list or START:STOP:COUNT (default: the study's)"
    )
    accuracy.add_argument(
        "--measure",
        "--measures",
        action="append",
        metavar="NAMES",
        help=f"of {options.MEASURES}, or all (default: the first 11)",
    )
    posterior = options.command(
        commands,
        "posterior",
        partial(_verb, "posterior"),
        "the probability of disease at a result, with its uncertainty",
        "posterior --example fpg --x 126",
        "posterior study.toml --points patients.csv --x glucose --format csv",
        "posterior --example fpg --pairs --table interval",
    )
    posterior.add_argument(
        "--x", help="the result: a number, a list or START:STOP:COUNT (default: the study's threshold)"
    )
    posterior.add_argument(
        "--measure",
        "--measures",
        action="append",
        metavar="NAMES",
        help="posterior (the default), posterior_no_disease",
    )
    posterior.add_argument("--pairs", action="store_true", help="a row for each of the nine pairs of families")
    for parser in (accuracy, posterior):
        shape = parser.add_mutually_exclusive_group()
        shape.add_argument(
            "--table", choices=(*_TABLES, "budget"), help="one of the papers' tables, or the budget by input"
        )
        shape.add_argument("--field", action="append", metavar="NAMES", help=f"the columns: {_FIELDS}")
        parser.add_argument(
            "--points",
            metavar="FILE",
            help="a file with a row for each patient. Columns named as axes are used, or those that --x, --threshold "
            "and --prior name; the rest are kept in the output",
        )
        options.add_subgroups(parser)
        options.add_axis(parser)
        options.add_device(parser)
        options.add_format(parser)

    fit = options.command(
        commands,
        "fit",
        _fit,
        "fit families to raw data, check the fit, and save the study",
        f"fit {_DATA} --family auto -o study.toml",
        "fit --example fpg -o study.toml",
    )
    fit.add_argument(
        "--threshold", type=float, metavar="X", help="compare the model's Se and Sp with the counts here, and save it"
    )
    fit.add_argument("-o", "--output", metavar="STUDY.toml", help="save the study")
    fit.add_argument(
        "--plot",
        metavar="FILE",
        help="draw the densities over histograms, and the Q-Q plot (if empirical, the ROC curve)",
    )
    options.add_format(fit)

    summary = "write a file of 1,000 simulated patients to practise on"
    example = options.command(commands, "example", _example, summary, "example -o patients.csv")
    example.add_argument("-o", "--output", required=True, metavar="FILE.csv", help="a file that does not exist yet")

    for parser in (accuracy, posterior, fit):
        options.add_study(parser)
        if parser is not fit:
            options.add_method(parser)


def _verb(verb: str, arguments: Namespace, console: Console) -> None:
    from dxunc import doubts
    from dxunc.cli.study_flags import build_several
    from dxunc.model.axes import ANOTHER_ASSAY_AXES, POSITION
    from dxunc.model.measures import select
    from dxunc.model.signatures import parameter_names

    study, measures = build_several(arguments, console), options.measures(arguments.measure)
    settings = {"measures": measures, **options.method_of(arguments)}
    if arguments.points is not None:
        from dxunc.cli import points

        settings["points"] = points.read(arguments, POSITION[verb], parameter_names(select(verb, measures)), console)
    settings |= options.axes(arguments)
    if getattr(arguments, "pairs", False):
        if isinstance(study, dict):
            raise ValueError("--pairs is for one study. Choose a subgroup with --where in place of --subgroups.")
        if arguments.field or arguments.table == "budget":
            raise ValueError(f"--pairs goes with --table {', '.join(_TABLES)}, and not with --field or the budget.")
        console.show(dx.tables.posterior(study, arguments.table or "uncertainty", digits=arguments.digits, **settings))
        return
    fields = dx.tables.KINDS[arguments.table] if arguments.table in _TABLES else options.names(arguments.field)
    result = getattr(dx, verb)(study, fields=fields, **options.given(arguments, "dtype", "device"), **settings)
    if arguments.table == "budget":
        console.show(dx.tables.budget(result, arguments.digits))
    else:
        readable = console.format == "table"
        table = result.display(arguments.digits, fields, _MOST_ROWS) if readable else result.table(None, fields, 0)
        console.show(table, None if readable else result.columns(fields))
        if readable and math.prod(result.shape) * len(result) > _MOST_ROWS:
            console.note(["For every point, give --format csv."])
    if result.method == "montecarlo" and (fields or console.format != "table"):
        console.note([doubts.numerical_error(result)])
    if verb != "accuracy" or result.axes or isinstance(study, dict) or settings.keys() & {*ANOTHER_ASSAY_AXES}:
        return
    if (study.fit is not None or study.is_empirical) and not study.is_table:
        console.show_also(
            dx.tables.counted(study, settings.get("threshold"), level=arguments.level, digits=arguments.digits)
        )


def _fit(arguments: Namespace, console: Console) -> None:
    from dxunc import doubts
    from dxunc.cli.study_flags import build
    from dxunc.fitting.diagnostics import results_table
    from dxunc.model.study import GROUPS
    from dxunc.results import describe
    from dxunc.storage.output import file_type

    study = build(arguments, console).replace(**options.given(arguments, "threshold"))
    has_data = study.fit is not None or study.is_empirical
    if arguments.output is not None:
        file_type(arguments.output, (".toml",))
    elif not has_data:
        raise ValueError("There is nothing to fit. Give --data, or -o to save this study as a file.")
    if arguments.plot is not None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 4.4), layout="constrained")
        dx.plot.densities(study, ax=figure.add_subplot(121))
        (dx.plot.roc if study.is_empirical else dx.plot.qq)(study, ax=figure.add_subplot(122))
        dx.plot.save(figure, arguments.plot)
    if arguments.output is not None:
        dx.save_study(study, arguments.output)
        console.note([f"Wrote {arguments.output}. {'. '.join(describe.study_lines(study))}."])
    doubts.announce(doubts.of_study(study))
    if study.fit is not None:
        console.show(study.fit.table(arguments.digits))
    elif study.is_empirical and not study.is_table:
        console.show(results_table({name: getattr(study, name) for name in GROUPS}, design=study.design))
    if has_data and study.threshold is not None:
        (console.show if study.is_table else console.show_also)(dx.tables.counted(study, digits=arguments.digits))


def _example(arguments: Namespace, console: Console) -> None:
    from dxunc.storage import output

    output.file_type(arguments.output, (".csv",))
    text, path = dx.examples.simulated_patients().to_csv(index=False, lineterminator="\n"), Path(arguments.output)
    if path.exists() and path.read_bytes() != text.encode():
        raise ValueError(f"{path} exists, and may hold real patients. It was left as it is. Choose another name.")
    output.write_text(path, text)
    console.note([f"Wrote {path}: 1,000 simulated patients."])
