"""The command plot."""

from argparse import Namespace
from typing import Any

import dxunc as dx
from dxunc.cli import flag_values, options
from dxunc.cli.console import Console

# The flags that each kind of plot takes, beyond those of the study and the method.
_OVERRIDES = ("prior", "bias", "added_cv", "set", "axis")
_CURVE = ("measure", "vs", "field", "span", "log", "threshold", "x", "subgroups", *_OVERRIDES)
_MAP = ("measure", "vs", "by", "field", "span", "by_span", "threshold", "x", *_OVERRIDES)
KINDS = {
    "uncertainty": _CURVE,
    "relative": _CURVE,
    "interval": _CURVE,
    "heatmap": _MAP,
    "contour": (*_MAP, "limit"),
    "decision": ("span", "threshold", "predicted_risk", "subgroups", *_OVERRIDES),
    "budget": ("measure", "threshold", "x", *_OVERRIDES),
    "bars": ("measure", "threshold", *_OVERRIDES),
    "roc": ("threshold", "subgroups", *_OVERRIDES),
    "posterior": ("span", "x", "subgroups", *_OVERRIDES),
    "precision": ("subgroups", *_OVERRIDES),
    "zones": ("rule_out", "rule_in", "span", *_OVERRIDES),
    "zone-map": ("measure", "field", "span", "by_span", "rule_out", "rule_in", *_OVERRIDES),
    "subgroups": ("measure", "threshold", "subgroups", *_OVERRIDES),
    "densities": ("threshold", "span"),
    "qq": (),
}
_DEFAULT_AXES = {"contour": ("bias_percent", "added_cv_percent"), "decision": ("risk", "n"), "zone-map": ("x", "x")}
_FUNCTIONS = {
    "bars": "relative_bars",
    "decision": "decision_curve",
    "precision": "precision_recall",
    "zone-map": "zone_map",
}


def register(commands: options.Commands) -> None:
    plot = options.command(
        commands,
        "plot",
        _plot,
        "draw a plot as PNG, SVG or PDF",
        "plot --example ogtt --measure DOR --vs threshold --kind uncertainty -o dor.png",
        "plot --example fpg --kind posterior -o posterior.svg",
        "plot --example ogtt --kind heatmap --measure PPV --vs u_m --by n -o map.pdf",
        "plot --example fpg --kind contour --measure Sp --limit 0.95 -o another_assay.png",
        "plot --example fpg --kind zones --rule-out 100 --rule-in 126 -o zones.png",
        "plot --example fpg --kind decision --prior 10% -o decision.png",
        "plot --example fpg --kind interval --measure PPV --prior 1%,5%,20% -o ppv.png",
    )
    add = plot.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="a .png, .svg or .pdf file")
    add(
        "--kind",
        choices=list(KINDS),
        default="uncertainty",
        metavar="KIND",
        help=f"{', '.join(KINDS)} (default: the first)",
    )
    add("--measure", action="append", metavar="NAMES", help=f"{options.MEASURES} or posterior")
    add("--vs", metavar="AXIS", help=f"the horizontal axis (default: threshold or x): {options.AXES}")
    add("--span", metavar="RANGE", help="partial (the default), full or LOW:HIGH")
    add("--log", choices=("yes", "no"), help="a logarithmic vertical axis (default: where it helps)")
    add("--by", metavar="AXIS", help="a map's vertical axis (default: n, or for contours added_cv_percent)")
    add("--by-span", metavar="RANGE", help="its range")
    add("--field", metavar="NAME", help="what a map or a curve shows: value, u_combined, width, ...")
    add("--limit", type=options.fraction, metavar="VALUE", help="the contour to draw bold, such as 0.95")
    words = "for a decision curve: the results are risks, and the threshold follows the risk"
    add("--predicted-risk", action="store_true", default=None, help=words)
    add("--threshold", metavar="X", help="the threshold (default: the study's); a list for roc")
    add("--rule-out", metavar="X", help="for zones, the threshold that rules out; for a zone-map, its axis")
    add("--rule-in", metavar="X", help="the same for the one that rules in")
    add("--x", help="the result, for the posterior")
    options.add_axis(plot)
    options.add_subgroups(plot)
    options.add_study(plot)
    options.add_method(plot)


def _arguments_of(arguments: Namespace) -> dict[str, Any]:
    """The plot function's arguments from the flags of its kind."""
    kind = arguments.kind
    others = (name for flags in KINDS.values() for name in flags if name not in KINDS[kind])
    options.refuse(arguments, others, f"does not apply to --kind {kind}. Leave it out.")
    given = options.given(arguments, "field", "limit", "predicted_risk")
    given |= {name: text.replace("-", "_") for name, text in options.given(arguments, "vs", "by").items()}
    given |= flag_values.axes(arguments) | flag_values.thresholds(arguments, "rule_out", "rule_in")
    defaults = _DEFAULT_AXES.get(kind, ("x", "n"))
    for name, axis, default in zip(("span", "by_span"), ("vs", "by"), defaults, strict=True):
        if (text := getattr(arguments, name)) is not None:
            axis = given.get(axis, default)
            per_cent = "" if axis.endswith("_percent") else "e-2" if flag_values.is_fraction(axis) else "%"
            given[name] = flag_values.span(text.replace("%", per_cent))
    given |= {"log": arguments.log == "yes"} if arguments.log else {}
    measures = flag_values.measures(arguments.measure)
    if kind in ("bars", "subgroups"):
        given["measures"] = measures
    elif kind == "zone-map":
        given["measure"] = measures
    elif "measure" in KINDS[kind]:
        if measures is None and "x" not in (*given, arguments.vs):
            raise ValueError(f"--measure is missing. Choose from: {options.MEASURES}, posterior.")
        given["measure"] = measures or "posterior"
    return given if kind in ("densities", "qq") else given | options.method_of(arguments)


def _plot(arguments: Namespace, console: Console) -> None:
    from dxunc import doubts
    from dxunc.cli.study_flags import build_several
    from dxunc.grid.axes import make_grid
    from dxunc.model.setting import choose_method
    from dxunc.plot import ranges, style
    from dxunc.results.request import METHODS

    options.check_plots(arguments, "output")
    kind = arguments.kind
    given = _arguments_of(arguments)
    studies = build_several(arguments, console)
    dx.plot.save(getattr(dx.plot, _FUNCTIONS.get(kind, kind))(studies, ax=style.detached(), **given), arguments.output)
    sizes: dict[str, Any] = {name: given[name] for name in ("n", "diseased_n", "nondiseased_n") if name in given}
    for study in ranges.each_study(studies) if kind in ("interval", "roc", "posterior", "decision") else ():
        method = choose_method(study, arguments.method, METHODS)
        notes = doubts.notes(
            make_grid("accuracy", study, {"threshold": 1.0, **sizes}, method=method), method, {}, whole_curve=True
        )
        console.note(note for note in notes if note.kind not in ("no_assay", "design_effect"))  # the title says those
    console.note([*flag_values.comma_notes(arguments, "threshold", "x"), f"Wrote {arguments.output}."])
