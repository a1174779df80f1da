"""The commands accuracy, posterior and fit."""

from argparse import Namespace
from functools import partial

import dxunc as dx
from dxunc.cli import options
from dxunc.cli.console import Console

_DATA = "--data results.csv --value glucose --label diabetes --diseased 1"
_TABLES = ("uncertainty", "relative", "interval")
_FIELDS = "value, u_sampling, u_measurement, u_combined, dof, lower, upper, relative_combined, expanded, clipped, ..."


def register(commands: options.Commands) -> None:
    accuracy = options.command(
        commands,
        "accuracy",
        partial(_verb, "accuracy"),
        "accuracy measures at a threshold, with their uncertainty",
        "accuracy --example ogtt",
        "accuracy study.toml --threshold 126 --method calibrated",
        f"accuracy {_DATA} --threshold 126",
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
        options.add_axis(parser)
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

    for parser in (accuracy, posterior, fit):
        options.add_study(parser)
        if parser is not fit:
            options.add_method(parser)


def _verb(verb: str, arguments: Namespace, console: Console) -> None:
    from dxunc import doubts
    from dxunc.cli.study_flags import build

    study, axes = build(arguments, console), options.axes(arguments)
    settings = {"measures": options.names(arguments.measure), **options.method_of(arguments), **axes}
    if getattr(arguments, "pairs", False):
        if arguments.field or arguments.table == "budget":
            raise ValueError(f"--pairs goes with --table {', '.join(_TABLES)}, and not with --field or the budget.")
        console.show(dx.tables.posterior(study, arguments.table or "uncertainty", digits=arguments.digits, **settings))
        return
    fields = dx.tables.KINDS[arguments.table] if arguments.table in _TABLES else options.names(arguments.field)
    result = getattr(dx, verb)(study, fields=fields, **settings)
    if arguments.table == "budget":
        console.show(dx.tables.budget(result, arguments.digits))
    else:
        readable = console.format == "table"
        console.show(
            result.table(arguments.digits, fields, 2000 if readable else 0),
            None if readable else result.columns(fields),
        )
    if result.method == "montecarlo" and (fields or console.format != "table"):
        console.note([doubts.numerical_error(result)])
    if verb == "accuracy" and (study.fit is not None or study.is_empirical) and not (result.axes or study.is_table):
        console.show_also(
            dx.tables.counted(study, axes.get("threshold"), level=arguments.level, digits=arguments.digits)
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
        console.show(results_table({name: getattr(study, name) for name in GROUPS}))
    if has_data and study.threshold is not None:
        (console.show if study.is_table else console.show_also)(dx.tables.counted(study, digits=arguments.digits))
