"""The command design."""

from argparse import Namespace
from collections.abc import Callable

import dxunc as dx
from dxunc.cli import options
from dxunc.cli.console import Console
from dxunc.text.table import Tabular


def register(commands: options.Commands) -> None:
    summary = "design questions: best threshold, sample size, permissible assay, decision ranges, AUC and more"
    design = commands.add_parser("design", help=summary, description=summary.capitalize().replace("auc", "AUC") + ".")
    questions = design.add_subparsers(title="questions", metavar="QUESTION", required=True, prog="dxunc design")

    threshold = options.command(
        questions,
        "threshold",
        _threshold,
        "the best threshold, with its own uncertainty, its Se and its Sp",
        "design threshold --example fpg",
        "design threshold --example fpg --measure Sp --constraint 'Se>=0.95'",
        "design threshold --example fpg --cost-fn 5 --cost-fp 1",
    )
    add = threshold.add_argument
    add("--measure", metavar="NAME", help=f"{options.MEASURES} (default: J)")
    add("--cost-fn", type=float, metavar="C", help="minimise the expected cost instead: that of a false negative")
    add("--cost-fp", type=float, metavar="C", help="and that of a false positive")
    add("--goal", choices=("max", "min"), help="(default: min for ED, LR- and cost, otherwise max)")
    add("--constraint", metavar="TEXT", help="such as 'Se>=0.95'")

    size = options.command(
        questions,
        "size",
        _size,
        "the sample size needed for a target",
        "design size --example ogtt --measure Se --width 0.1",
    )
    assay = options.command(
        questions,
        "assay",
        _assay,
        "the largest permissible u_m, b0 or b1 for a target",
        "design assay --example fpg --measure posterior --parameter b1 --u 0.15",
    )
    assay.add_argument("--parameter", choices=("u_m", "b0", "b1"), default="u_m", help="(default: u_m)")
    for parser in (size, assay):
        parser.add_argument("--measure", required=True, metavar="NAME", help=f"{options.MEASURES} or posterior")
        target = parser.add_mutually_exclusive_group(required=True)
        target.add_argument("--u", type=float, help="the target: a combined standard uncertainty")
        target.add_argument("--relative", type=float, metavar="R", help="or a relative one, as a fraction")
        target.add_argument("--width", type=float, metavar="W", help="or the interval's whole width")
        parser.add_argument("--threshold", type=float, metavar="X", help="the threshold (default: the study's)")
        parser.add_argument("--x", type=float, help="the result, for the posterior")

    ranges = options.command(
        questions,
        "ranges",
        _ranges,
        "the results at which the posterior's interval contains a decision probability",
        "design ranges --example fpg --probability 0.5",
    )
    ranges.add_argument("--probability", type=float, default=0.5, metavar="P", help="(default: 0.5)")
    for parser in (threshold, ranges):
        parser.add_argument(
            "--within",
            metavar="LOW:HIGH",
            help="the range to search (default: all results, or 6 SD beyond both families)",
        )
    auc = options.command(
        questions, "auc", _auc, "the area under the ROC curve, with its uncertainty", "design auc --example fpg"
    )
    part = options.command(
        questions,
        "partial-auc",
        _partial_auc,
        "the area under the ROC curve between two specificities",
        "design partial-auc --example fpg --specificity 0.9:1",
    )
    part.add_argument("--specificity", metavar="LOW:HIGH", help="the range, as fractions (default: 0.9:1)")
    for parser in (auc, part):
        words = "the result at which u_m is taken (default: the threshold)"
        parser.add_argument("--at", type=float, metavar="X", help=words)
    sensitivity = options.command(
        questions,
        "sensitivity",
        _sensitivity,
        "the sensitivity at a stated specificity, and the threshold that gives it",
        "design sensitivity --example fpg --specificity 0.95",
    )
    sensitivity.add_argument("--specificity", type=float, metavar="P", help="as a fraction (default: 0.9)")
    for parser in (threshold, size, assay, ranges, auc, part, sensitivity):
        options.add_format(parser)
        options.add_study(parser)
        options.add_method(parser)


def _ask(question: Callable[..., Tabular], arguments: Namespace, console: Console, *names: str, **more: object) -> None:
    from dxunc.cli.study_flags import build

    answer = question(
        build(arguments, console), **options.given(arguments, *names) | options.method_of(arguments) | more
    )
    console.show(answer.table(arguments.digits))


def _threshold(arguments: Namespace, console: Console) -> None:
    measure = arguments.measure or "J"
    if costs := options.given(arguments, "cost_fn", "cost_fp"):
        if len(costs) < 2 or arguments.measure:
            raise ValueError("An expected cost needs both --cost-fn and --cost-fp, and no --measure.")
        measure = dx.design.expected_cost(*costs.values())
    _ask(
        dx.design.best_threshold,
        arguments,
        console,
        "goal",
        "constraint",
        measure=measure,
        within=options.span(arguments.within),
    )


def _size(arguments: Namespace, console: Console) -> None:
    _ask(dx.design.sample_size, arguments, console, "measure", "u", "relative", "width", "threshold", "x")


def _assay(arguments: Namespace, console: Console) -> None:
    _ask(dx.design.permissible, arguments, console, "measure", "parameter", "u", "relative", "width", "threshold", "x")


def _ranges(arguments: Namespace, console: Console) -> None:
    _ask(dx.design.decision_ranges, arguments, console, "probability", within=options.span(arguments.within))


def _auc(arguments: Namespace, console: Console) -> None:
    _ask(dx.design.auc, arguments, console, "at")


def _partial_auc(arguments: Namespace, console: Console) -> None:
    try:
        ends = tuple(map(float, (arguments.specificity or "0.9").split(":")))
    except ValueError:
        raise ValueError(f"--specificity is {arguments.specificity!r}. Give LOW:HIGH, such as 0.9:1.") from None
    _ask(dx.design.partial_auc, arguments, console, "at", specificity=ends if len(ends) > 1 else ends[0])


def _sensitivity(arguments: Namespace, console: Console) -> None:
    _ask(dx.design.sensitivity_at, arguments, console, "specificity")
