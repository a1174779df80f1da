"""The command design."""

import math
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import dxunc as dx
from dxunc.cli import options, report
from dxunc.cli.console import Console

_TARGETS = ("u", "relative", "width", "at_least", "at_most")
_OF_VALUE = ("bias_percent", "bias_absolute", "added_cv_percent", "added_sd")
_OF_UNCERTAINTY = ("u_cal_percent", "u_cal_absolute", "u_m", "b0", "b1")
_MOST_ROWS = 200


def _python_name(text: str) -> str:
    return text.replace("-", "_")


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
        "design threshold --example fpg --cost-fn 2,5,10 --cost-fp 1 --prior 5%",
    )
    add = threshold.add_argument
    add("--measure", metavar="NAME", help=f"{options.MEASURES} (default: J)")
    add("--cost-fn", metavar="C", help="minimise the expected cost instead: that of a false negative")
    add("--cost-fp", metavar="C", help="and that of a false positive")
    add("--goal", choices=("max", "min"), help="(default: min for ED, LR- and cost, otherwise max)")
    add("--constraint", metavar="TEXT", help="such as 'Se>=0.95'")

    size = options.command(
        questions,
        "size",
        _size,
        "the sample size needed for a target",
        "design size --example ogtt --measure Se --width 0.1",
        "design size --example ogtt --measure AUC --width 0.01:0.05:5",
        "design size --example fpg --measure Sp --sensitivity 90% --width 0.2",
    )
    assay = options.command(
        questions,
        "assay",
        _assay,
        "the largest permissible bias, imprecision or uncertainty of an assay for a target",
        "design assay --example fpg --measure Sp --parameter bias_percent --at-least 95%",
        "design assay --example fpg --measure posterior --parameter b1 --u 0.15",
    )
    words = f"{', '.join(_OF_VALUE)}; for a target of uncertainty also {', '.join(_OF_UNCERTAINTY)} (default: u_m)"
    choices = *_OF_VALUE, *_OF_UNCERTAINTY
    assay.add_argument("--parameter", type=_python_name, choices=choices, metavar="NAME", default="u_m", help=words)
    report.add_flags(assay)
    for parser in (size, assay):
        add = parser.add_argument
        add("--measure", required=True, metavar="NAME", help=f"{options.MEASURES}; or posterior, or AUC")
        add("--sensitivity", metavar="P", help="with --measure Sp: at the threshold that gives this Se")
        add("--specificity", metavar="P", help="with --measure Se: at the threshold that gives this Sp")
        add("--threshold", metavar="X", help="the threshold (default: the study's)")
        add("--x", help="the result, for the posterior")
        add = parser.add_mutually_exclusive_group(required=True).add_argument
        add("--u", help="the target: a combined standard uncertainty. A list or START:STOP:COUNT is an axis")
        add("--relative", metavar="R", help="or a relative one")
        add("--width", metavar="W", help="or the interval's whole width")
        if parser is assay:
            add("--at-least", metavar="LEVEL", help="or the least that the measure itself may be")
            add("--at-most", metavar="LEVEL", help="or the most")

    ranges = options.command(
        questions,
        "ranges",
        _ranges,
        "the results at which the posterior's interval contains a decision probability",
        "design ranges --example fpg --probability 0.5",
    )
    ranges.add_argument("--probability", metavar="P", default="0.5", help="(default: 0.5)")
    for parser in (threshold, ranges):
        words = "the range to search (default: all results, or 6 SD beyond both families)"
        parser.add_argument("--within", metavar="LOW:HIGH", help=words)
    auc = options.command(
        questions,
        "auc",
        _auc,
        "the area under the ROC curve, with its uncertainty",
        "design auc --example fpg --axis added_cv_percent=0:10:6",
    )
    part = options.command(
        questions,
        "partial-auc",
        _partial_auc,
        "the area under the ROC curve between two specificities",
        "design partial-auc --example fpg --specificity 0.9:1",
    )
    part.add_argument("--specificity", metavar="LOW:HIGH", help="the range; LOW may be a list (default: 0.9:1)")
    for parser in (auc, part):
        words = "the result at which u_m is taken (default: the threshold)"
        parser.add_argument("--at", type=float, metavar="X", help=words)
    parsers = [threshold, size, assay, ranges, auc, part]
    for found, given in (("sensitivity", "specificity"), ("specificity", "sensitivity")):
        words = f"the {found} at a stated {given}, and the threshold that gives it"
        parsers.append(options.command(questions, found, _rate, words, f"design {found} --example fpg --{given} 95%"))
        parsers[-1].add_argument(f"--{given}", metavar="P", help="(default: 0.9)")
        parsers[-1].set_defaults(found=found)
    for parser in parsers:
        options.add_format(parser)
        options.add_axis(parser)
        options.add_subgroups(parser)
        options.add_study(parser)
        options.add_method(parser)


def _numbers(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Flags that hold a number, which may be in per cent, or an axis of them."""
    given = options.given(arguments, *names).items()
    return {name: options.values(f"--{name.replace('_', '-')}", text, True) for name, text in given}


def _measure(arguments: Namespace) -> Any:
    measures = options.measures([arguments.measure or "J"]) or []
    if len(measures) != 1:
        raise ValueError(f"--measure is {arguments.measure!r}, but a design question is about one measure.")
    return measures[0]


def _ask(question: Callable[..., Any], arguments: Namespace, console: Console, **own: Any) -> Any:
    from dxunc.cli.study_flags import build_several

    axes = options.axes(arguments)
    for name in own.keys() & axes.keys():
        raise ValueError(f"{name} is given twice. Leave it out of --axis or --set.")
    answer = question(build_several(arguments, console), **own | axes | options.method_of(arguments))
    if console.format != "table":
        console.show(answer.table(), answer.columns())
        return answer
    console.show(answer.display(arguments.digits, None, _MOST_ROWS))
    console.note(["For every point, give --format csv."] * (math.prod(answer.shape) > _MOST_ROWS))
    return answer


def _threshold(arguments: Namespace, console: Console) -> None:
    measure = _measure(arguments)
    if costs := _numbers(arguments, "cost_fn", "cost_fp"):
        if len(costs) < 2 or arguments.measure:
            raise ValueError("An expected cost needs both --cost-fn and --cost-fp, and no --measure.")
        measure = dx.design.expected_cost(*costs.values())
    aim = options.given(arguments, "goal", "constraint")
    _ask(dx.design.best_threshold, arguments, console, measure=measure, within=options.span(arguments.within), **aim)


def _size(arguments: Namespace, console: Console) -> None:
    target = _numbers(arguments, *_TARGETS, "sensitivity", "specificity")
    _ask(dx.design.sample_size, arguments, console, measure=_measure(arguments), **target)


def _assay(arguments: Namespace, console: Console) -> None:
    target = _numbers(arguments, *_TARGETS, "sensitivity", "specificity")
    target["parameter"] = arguments.parameter
    answer = _ask(dx.design.permissible, arguments, console, measure=_measure(arguments), **target)
    report.write(answer, arguments.report, arguments, console)


def _ranges(arguments: Namespace, console: Console) -> None:
    within = options.span(arguments.within)
    _ask(dx.design.decision_ranges, arguments, console, within=within, **_numbers(arguments, "probability"))


def _auc(arguments: Namespace, console: Console) -> None:
    _ask(dx.design.auc, arguments, console, **options.given(arguments, "at"))


def _partial_auc(arguments: Namespace, console: Console) -> None:
    own = options.given(arguments, "at")
    if arguments.specificity is not None:
        low, _, high = arguments.specificity.partition(":")
        if ":" in high:
            raise ValueError(f"--specificity is {arguments.specificity!r}. Give LOW:HIGH, such as 0.9:1.")
        own["specificity"] = tuple(options.values("--specificity", end, True) for end in (low, high or "1"))
    _ask(dx.design.partial_auc, arguments, console, **own)


def _rate(arguments: Namespace, console: Console) -> None:
    question = getattr(dx.design, f"{arguments.found}_at")
    _ask(question, arguments, console, **_numbers(arguments, "sensitivity", "specificity"))
