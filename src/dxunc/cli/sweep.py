"""The command sweep."""

from argparse import Namespace

import dxunc as dx
from dxunc.cli import flag_values, options
from dxunc.cli.console import Console

_VERBS = ("accuracy", "posterior", "zones", "roc")


def register(commands: options.Commands) -> None:
    grid = "sweep --example ogtt --measure PPV --axis threshold=0:4:1000 --axis n=100:5000:200:log"
    parser = options.command(
        commands,
        "sweep",
        _sweep,
        "a grid of any size, in chunks, to disk or to its worst case; run it again to resume",
        f"{grid} -o s.zarr",
        f"{grid} --field u_combined --max-over threshold",
    )
    add = parser.add_argument
    add("-o", "--output", metavar="PATH", help="a .zarr store; for small results also .csv or .parquet")
    options.add_axis(parser)
    options.add_subgroups(parser)
    add("--threshold", metavar="X", help="a fixed threshold (default: the study's)")
    add("--x", help="a fixed result, for the posterior")
    add("--rule-out", metavar="X", help="a fixed threshold that rules out, for zones")
    add("--rule-in", metavar="X", help="a fixed threshold that rules in, for zones")
    add("--verb", choices=_VERBS, help="what to sweep (default: that to which the flags or the first measure belong)")
    add("--measure", "--measures", action="append", metavar="NAMES", help=f"of {options.MEASURES}, or of the verb")
    add("--field", "--fields", action="append", metavar="NAMES", help=f"the variables to keep: {options.FIELDS}")
    options.add_device(parser)
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--workers", type=int, metavar="N", help="run on a local Dask cluster of N processes")
    add("--chunk-points", type=int, metavar="N", help="the most points in a chunk")
    add("--no-progress", action="store_true", help="show no progress bar")
    add("--max-over", action="append", metavar="AXES", help="keep only each field's greatest value over these axes, "
        "and where it lies; without -o, print it")  # fmt: skip
    add("--min-over", action="append", metavar="AXES", help="the same for the least value")
    options.add_format(parser)
    options.add_study(parser)
    options.add_method(parser)


def _axis_names(lists: list[str] | None) -> list[str] | None:
    return None if (names := flag_values.names(lists)) is None else [name.replace("-", "_") for name in names]


def _sweep(arguments: Namespace, console: Console) -> None:
    from dxunc.cli.study_flags import build_several
    from dxunc.sweeps.outcome import ReducedSweep

    if not arguments.axis:
        raise ValueError("A sweep needs an axis, such as --axis threshold=0:4:1000.")
    if arguments.output is not None and console.format != "table":
        raise ValueError("--format is for extremes that are printed. With -o, the file's name sets its type.")
    if arguments.digits is not None and arguments.output is not None:
        raise ValueError("--digits is for a printed table, and a file keeps all digits. Leave it out.")
    places = options.given(arguments, "threshold", "x", "rule_out", "rule_in")
    is_chosen = flag_values.is_rule(arguments.threshold)  # the study then holds it
    fixed = {
        name: flag_values.values(name, text) for name, text in places.items() if name != "threshold" or not is_chosen
    }
    done = dx.sweep(
        build_several(arguments, console),
        arguments.output,
        measures=flag_values.measures(arguments.measure),
        fields=flag_values.names(arguments.field),
        max_over=_axis_names(arguments.max_over),
        min_over=_axis_names(arguments.min_over),
        progress=not arguments.no_progress,
        **options.given(arguments, "verb", "dtype", "device", "scheduler", "workers", "chunk_points"),
        **options.method_of(arguments),
        **flag_values.axes(arguments, fixed),
    )
    if isinstance(done, ReducedSweep) and done.path is None:
        readable = console.format == "table"
        table = done.display(arguments.digits, most=2000) if readable else done.table(most=0)
        console.show(table, None if readable else done.columns())
        return
    chunks = "1 chunk" if done.chunks == 1 else f"{done.chunks:,} chunks"
    if done.computed < done.chunks:
        chunks += f", {done.chunks - done.computed:,} of them from an earlier run"
    points = f"{done.points:,} points"
    what = f"the extremes of {points}" if isinstance(done, ReducedSweep) else points
    console.note([*done.notes, f"Wrote {arguments.output}: {what} in {chunks}."])
