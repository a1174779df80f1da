"""The command explore."""

from argparse import Namespace
from typing import Any

from dxunc import checks
from dxunc.cli import options
from dxunc.cli.console import Console


def register(commands: Any) -> None:
    explore = options.command(
        commands,
        "explore",
        _explore,
        "open the interactive explorer in the browser",
        "explore",
        "explore study.toml --port 8050",
    )
    add = explore.add_argument
    add("--port", type=int, default=0, help="(default: a free one)")
    add("--host", default="127.0.0.1", help="the address to listen on; any other than loopback lets other machines in")
    add("--no-browser", action="store_true", help="only print the address")
    add("--threshold", "--x", type=float, metavar="X", help="the threshold and result to start at")
    options.add_digits(explore)
    options.add_study(explore)
    options.add_method(explore)


def _explore(arguments: Namespace, console: Console) -> None:
    from dxunc.cli.study import build, has_study

    checks.optional_module("shiny", "app", "The explorer")
    from dxunc.explorer.serve import Start, serve

    if not has_study(arguments):
        arguments.example = "ogtt"
    study = build(arguments, console).replace(**options.given(arguments, "threshold"))
    console.finish([])
    start = Start(
        study,
        arguments.example,
        checks.level(arguments.level),
        arguments.method,
        arguments.digits,
        arguments.seed,
        arguments.draws,
    )
    serve(start, arguments.host, checks.whole("--port", arguments.port, 0, 65535), not arguments.no_browser)
