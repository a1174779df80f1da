"""The command screen."""

from argparse import Namespace
from functools import partial

import dxunc as dx
from dxunc.catalogue.of_two_tests import SCREEN
from dxunc.cli import options, questions, two_tests
from dxunc.cli.console import Console
from dxunc.cli.reading import DESIGN


def register(commands: options.Commands) -> None:
    screen = questions.command_of(commands, SCREEN, _screen)
    add = screen.add_argument
    add("--top", type=int, metavar="N", help="how many of the best to print (default: 40) and draw (default: 20)")
    add("--plot", "--forest", metavar="FILE", help="draw the best markers' AUCs, as PNG, SVG or PDF")
    options.add_level(screen)
    two_tests.add_columns(screen, "the markers' columns (default: every numeric one)", required=True)
    options.add_format(screen)


def _screen(arguments: Namespace, console: Console) -> None:
    options.check_plots(arguments)
    if arguments.top is not None and console.format != "table" and arguments.plot is None:
        raise ValueError(f"--top shortens a table or a plot, and --format {console.format} has every marker.")
    markers = two_tests.items(arguments.values)
    table = two_tests.read(arguments, markers and [*markers, arguments.label])
    settings = options.given(arguments, *two_tests.LABELS, *DESIGN, "level")
    screen = SCREEN.ask(table, markers, **settings, **questions.read_options(SCREEN, arguments))
    most = {} if arguments.top is None else {"most": arguments.top}
    if arguments.plot is not None:
        rows = min(arguments.top or 20, len(screen), 200)
        questions.draw(partial(dx.plot.forest, **most), screen, arguments.plot, console, rows)
    console.show(screen.table(arguments.digits, **most))
