"""The command plot."""

from argparse import Namespace

import dxunc as dx
from dxunc.cli import options
from dxunc.cli.console import Console

# The flags that each kind of plot takes, beyond those of the study and the method.
_CURVE = ("measure", "vs", "span", "log", "threshold", "x")
KINDS = {
    "uncertainty": _CURVE,
    "relative": _CURVE,
    "interval": _CURVE,
    "heatmap": ("measure", "vs", "by", "field", "span", "by_span", "threshold", "x"),
    "budget": ("measure", "threshold", "x"),
    "bars": ("measure", "threshold"),
    "roc": ("threshold",),
    "posterior": ("span", "x"),
    "densities": ("threshold", "span"),
    "qq": (),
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
    add("--measure", metavar="NAME", help=f"{options.MEASURES} or posterior; a list for bars")
    add("--vs", metavar="AXIS", help=f"the horizontal axis (default: threshold or x): {options.AXES}")
    add("--span", "--range", metavar="RANGE", help="partial (the default), full or LOW:HIGH")
    add("--log", choices=("yes", "no"), help="a logarithmic vertical axis (default: where it helps)")
    add("--by", metavar="AXIS", help="a heat map's vertical axis (default: n)")
    add("--by-span", metavar="RANGE", help="its range")
    add("--field", metavar="NAME", help="what a heat map shows: u_combined (the default), value, width, ...")
    add("--threshold", metavar="X", help="the threshold (default: the study's); a list for roc")
    add("--x", help="the result, for the posterior")
    options.add_study(plot)
    options.add_method(plot)


def _plot(arguments: Namespace, console: Console) -> None:
    from dxunc import doubts
    from dxunc.cli.study_flags import build
    from dxunc.grid.axes import make_grid
    from dxunc.model.setting import choose_method
    from dxunc.plot import style
    from dxunc.results.request import METHODS
    from dxunc.storage.output import file_type

    file_type(arguments.output, style.FILE_TYPES)
    kind, flags = arguments.kind, options.given(arguments, *KINDS["heatmap"], "log")
    if stray := [name for name in flags if name not in KINDS[kind]]:
        raise ValueError(f"--{stray[0].replace('_', '-')} does not apply to --kind {kind}. Leave it out.")
    study = build(arguments, console)
    flags |= {name: options.values(name, flags[name]) for name in ("threshold", "x") if name in flags}
    flags |= {name: options.span(flags[name]) for name in ("span", "by_span") if name in flags}
    flags |= {"log": flags["log"] == "yes"} if "log" in flags else {}
    if kind not in ("densities", "qq"):
        flags |= options.method_of(arguments)
    if kind == "bars":
        flags["measures"] = options.names([flags.pop("measure")] if "measure" in flags else None)
    elif "measure" in KINDS[kind] and "measure" not in flags:
        if "x" not in (*flags, arguments.vs):
            raise ValueError(f"--measure is missing. Choose from: {options.MEASURES}, posterior.")
        flags["measure"] = "posterior"
    ax = getattr(dx.plot, "relative_bars" if kind == "bars" else kind)(study, ax=style.detached(), **flags)
    dx.plot.save(ax, arguments.output)
    if kind in ("interval", "roc", "posterior"):
        method = choose_method(study, arguments.method, METHODS)
        notes = doubts.notes(make_grid("accuracy", study, {"threshold": 1.0}), method, {}, whole_curve=True)
        console.note(note for note in notes if note.kind != "no_assay")  # the title says that
    console.note([*options.comma_notes(arguments, "threshold", "x"), f"Wrote {arguments.output}."])
