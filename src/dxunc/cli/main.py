"""The entry point: parsing, and turning bad input into one message."""

import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence

from dxunc._version import __version__
from dxunc.cli import cache, draw, explore, fit, lab, questions, report, screen, sweep
from dxunc.cli.console import Console
from dxunc.cli.flag_values import comma_notes, titre_notes
from dxunc.cli.options import Parser, refuse_idle
from dxunc.cli.reading import joining, with_ranks
from dxunc.cli.working import Working
from dxunc.text import wording
from dxunc.text.stop import Stop, accepting

_EPILOG = """\
examples:
  dxunc accuracy --example ogtt
  dxunc posterior --example fpg --x 126
  dxunc accuracy --data results.csv --value glucose --label diabetes --diseased 1 --threshold 126 --cv 2.5%

Each command has its own --help. A research and quality-management tool, not a medical device."""


def build_parser() -> Parser:
    parser = Parser(
        prog="dxunc",
        description="How uncertain are a diagnostic test's accuracy and a patient's probability of disease,\n"
        "and how much of that comes from sampling and how much from the assay?",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"dxunc {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (questions, screen, lab, fit, report, draw, sweep, explore):
        module.register(commands)
    return parser


def _is_negative_value(flag: str, word: str) -> bool:
    """argparse takes -1e-3 or -4:4:9 for an option, so such a value is joined to its flag."""
    return bool(re.match(r"-(\.?\d|,)", word) and re.fullmatch(r"--[\w-]+", flag))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in this process, and return its exit code."""
    words = report.as_combination(list(sys.argv[1:] if argv is None else argv))
    parser = build_parser()
    try:
        with wording.speaking(wording.COMMAND):
            ranked = with_ranks(words)
    except ValueError as error:
        parser.error(str(error).rstrip("."))
    arguments = parser.parse_args(joining(ranked, _is_negative_value) or ["--help"])
    arguments.words = list(words)
    console = Console(arguments)
    working = Working(serves=arguments.run.__module__ == explore.__name__)
    try:
        with warnings.catch_warnings(record=True) as caught, wording.speaking(wording.COMMAND), working:
            warnings.filterwarnings("always", category=UserWarning)
            console.check_output()
            refuse_idle(arguments)
            console.note(comma_notes(arguments, "threshold", "x", "rule_out", "rule_in", "bands"))
            console.note(titre_notes(words))
            with accepting(getattr(arguments, "accept", None)):
                arguments.run(arguments, console)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        console.say("interrupted", "Stopped.")
        return 130
    except Stop as stop:
        console.ask(stop)
        return 2
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        console.say("error", getattr(error, "strerror", None) or str(error) or "Out of memory.")
        return 2
    console.finish([warning.message for warning in caught if not cache.complains(str(warning.message))])
    return 0


def run() -> None:
    """The console script, which may also keep compiled code between runs."""
    cache.enable()
    gc.set_threshold(50_000, 50)  # importing and tracing make many objects and free few, so looking often is wasted
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    code = main()
    gc.freeze()  # or the interpreter would go through them all once more as it ends
    sys.exit(code)
