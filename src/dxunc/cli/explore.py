"""The command explore."""

from argparse import Namespace

from dxunc import checks
from dxunc.cli import options, own_code
from dxunc.cli.console import Console


def register(commands: options.Commands) -> None:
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
    add("--threshold", type=float, metavar="X", help="the threshold to start at")
    add("--x", type=float, metavar="X", help="the patient's result (default: the threshold)")
    options.add_digits(explore)
    options.add_study(explore)
    options.add_method(explore)


def _explore(arguments: Namespace, console: Console) -> None:
    from dxunc.cli.study_flags import build, has_study

    checks.optional_module("shiny", "app", "The explorer")
    from dxunc.explorer.serve import Start, serve
    from dxunc.model.setting import choose_level, choose_method
    from dxunc.text.rounding import check_digits

    if own_code.is_in_a_file(arguments.family or ""):
        raise ValueError("The explorer loads no code of yours. Give --family a built-in name, or use another command.")
    if not has_study(arguments):
        arguments.example = "fpg"
    study = build(arguments, console)
    x = None if arguments.x is None else checks.number("--x", arguments.x)
    if arguments.threshold is not None:
        study = study.replace(threshold=arguments.threshold)
    method = choose_method(study, arguments.method)
    level = choose_level(study, arguments.level)
    digits = check_digits(arguments.digits)
    start = Start(study, arguments.example, level, method, digits, arguments.seed, arguments.draws, x)
    port = checks.whole("--port", arguments.port, 0, 65535)
    console.finish([])
    serve(start, arguments.host, port, not arguments.no_browser)
