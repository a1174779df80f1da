"""The flags that commands share, and how their text is read."""

import argparse
import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np

from dxunc import checks
from dxunc.cli.reading import READER as READER
from dxunc.cli.reading import add_columns, add_reader

AXES = "threshold, x, u_m, b0, b1, n, prevalence, diseased_mean, diseased_sd, diseased_n, and the same for nondiseased"
MEASURES = "Se, Sp, ODA, PPV, NPV, DOR, LR+, LR-, J, ED, CZ, BA, F1, MCC, kappa, PABAK, FM"
LONGEST_AXIS = 10_000_000


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, and whose flags cannot be abbreviated into a later clash."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def add_argument(self, *names: str, **options: Any) -> argparse.Action:
        """--result serves for --x wherever that is taken."""
        return super().add_argument(*names, *["--result"] * ("--x" in names), **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dxunc: error: {message}. See: {self.prog} --help\n")


Commands: TypeAlias = "argparse._SubParsersAction[Parser]"


def command(commands: Commands, name: str, run: Callable[..., None], summary: str, *examples: str) -> Parser:
    epilog = "examples:\n" + "\n".join(f"  dxunc {example}" for example in examples)
    usage = "%(prog)s [options]"
    parser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", epilog=epilog, usage=usage
    )
    parser.set_defaults(run=run)
    return parser


def _per_cent(text: str) -> float:
    """A fraction, from a number with a per cent sign."""
    if match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", text):
        return float(f"{match[1]}e-2")
    raise argparse.ArgumentTypeError(f"{text!r} is not in per cent. Write it as 1.1%, with a point and the sign")


def _fraction(text: str) -> float:
    """A number, which may be in per cent if it says so."""
    try:
        return _per_cent(text) if "%" in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number. Write a CV of 1.1 % as 0.011") from None


def add_study(parser: Parser) -> None:
    parser.usage = "%(prog)s [STUDY.toml | --example NAME | --data FILE ...] [options]"
    add = parser.add_argument_group(
        "study", "An example, a study file, raw data, a 2 x 2 table, or flags alone. Flags override the rest."
    ).add_argument
    add("study", nargs="?", metavar="STUDY.toml", help="a study file")
    add("--example", metavar="NAME", help="ogtt (glucose tolerance test) or fpg (fasting plasma glucose)")
    add("--counts", metavar="tp=N,fp=N,fn=N,tn=N", help="a 2 x 2 table, which needs no threshold")
    add(
        "--family",
        metavar="NAME",
        help="normal, lognormal or gamma, or DISEASED,NONDISEASED; with --data also auto, or empirical to count "
        "the results as they are (default: normal)",
    )
    for group in ("diseased", "nondiseased"):
        for field, words in (("mean", "arithmetic mean"), ("sd", "standard deviation"), ("n", "size")):
            add(f"--{group}-{field}", type=float, metavar="X", help=f"the {group} group's {words}")
    add("--n", type=float, help="the total size, split in the groups' proportion")
    add("--direction", choices=("higher", "lower"), help="which results are positive (default: higher)")
    add("--prevalence", type=float, metavar="R", help="a prevalence from outside the study, as a fraction")
    add("--prevalence-n", type=float, metavar="N", help="the size of the survey behind it")
    add("--prevalence-u", type=float, metavar="U", help="or its standard uncertainty")
    add("--measurand", metavar="TEXT", help="the name of what is measured, for labels")
    add("--unit", metavar="TEXT", help="its unit")
    assay = parser.add_argument_group("assay")
    add = assay.add_argument
    add("--u-m", type=float, metavar="U", help="a constant standard measurement uncertainty")
    add("--b0", type=float, help="its constant part, in the results' unit")
    either = assay.add_mutually_exclusive_group().add_argument
    either("--b1", type=_fraction, help="its proportional part: the CV as a fraction, such as 0.011")
    either("--cv", dest="b1", type=_per_cent, metavar="PERCENT", help="or the same in per cent, such as 1.1%%")
    add("--n-qc", type=float, metavar="N", help="the number of control results behind it (default: known exactly)")
    add("--form", choices=("quadrature", "linear"), help="sqrt(b0^2 + b1^2 x^2), the default, or b0 + b1 |x|")
    add(
        "--acts-on",
        choices=("parameters", "value"),
        help="each group's mean and SD, the default, or the measured value",
    )
    add_columns(data := add_reader(parser, design=True))
    add = data.add_argument
    add("--transform", metavar="NAME", help="log, boxcox or a power: fit normal groups on that scale")
    add("--remove-assay-variance", action="store_true", help="take the assay's variance out of the fitted SDs")


def add_method(parser: Parser) -> None:
    add = parser.add_argument_group("method").add_argument
    add(
        "--method",
        choices=("published", "calibrated", "montecarlo"),
        help="(default: published for families, calibrated for an empirical study)",
    )
    add("--level", type=float, default=0.95, metavar="P", help="the intervals' coverage probability (default: 0.95)")
    add("--draws", type=int, metavar="N", help="the number of Monte Carlo draws")
    add("--seed", type=int, default=0, metavar="N", help="their seed (default: 0)")


def add_digits(parser: Parser) -> None:
    parser.add_argument(
        "--digits", type=int, metavar="N", help="decimals in tables (default: to match the uncertainty)"
    )


def add_format(parser: Parser) -> None:
    parser.add_argument(
        "--format", choices=("table", "csv", "json"), default="table", help="CSV and JSON keep all digits"
    )
    add_digits(parser)


def add_axis(parser: Parser) -> None:
    words = f"START:STOP:COUNT, START:STOP:COUNT:log or a list A,B,C; repeat it for more axes. Names: {AXES}"
    parser.add_argument("--axis", action="append", default=[], metavar="NAME=VALUES", help=words)


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The named arguments that were given."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def method_of(arguments: Namespace) -> dict[str, Any]:
    return given(arguments, "method", "level", "draws", "seed")


def names(lists: list[str] | None) -> list[str] | None:
    """The items of a flag that may be repeated or hold a list."""
    return None if lists is None else [item.strip() for text in lists for item in text.split(",")]


def values(name: str, text: str) -> Any:
    """A number, a list A,B,C, or START:STOP:COUNT with an optional :log."""
    parts = text.split(":")
    log = len(parts) == 4 and "log" in (parts[0], parts[3])
    try:
        if len(parts) == 1:
            return [float(part) for part in text.split(",")] if "," in text else float(text)
        start, stop, count = (float(part) for part in parts if not (log and part == "log"))
    except ValueError:
        raise ValueError(f"{name} is {text!r}. Give a number, a list A,B,C, or START:STOP:COUNT[:log].") from None
    checks.in_range(name, [start, stop], above=0 if log else None, remedy="Log spacing needs positive ends.")
    return (np.geomspace if log else np.linspace)(
        start, stop, checks.whole(f"The count of {name}", count, 1, LONGEST_AXIS)
    )


def comma_notes(arguments: Namespace, *names: str) -> list[str]:
    """A note for each of these flags whose list of two, such as 6,5, may be one number with a decimal comma."""
    notes = []
    for name, text in given(arguments, *names).items():
        if isinstance(text, str) and (pair := re.fullmatch(r"(-?\d+),(\d{1,3})", text)):
            whole, part = pair.groups()
            if len(part) == 1 or part[0] == "0" or (len(part) == 2 and (int(part) < int(whole) or len(whole) == 1)):
                notes.append(
                    f"--{name.replace('_', '-')} {text} is read as two values, {whole} and {int(part)}. If you meant "
                    f"{whole}.{part}, write it with a point."
                )
    return notes


def axes(arguments: Namespace) -> dict[str, Any]:
    """The grid that --threshold, --x and --axis describe, in that order."""
    from dxunc.model.axes import POSITION, STUDY_AXES

    found = {name: values(name, text) for name, text in given(arguments, "threshold", "x").items()}
    for text in arguments.axis:
        name, equals, spec = text.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or name in found:
            raise ValueError(f"--axis is {text!r}. Give each axis once, as NAME=START:STOP:COUNT or NAME=A,B,C.")
        found[checks.choice("axis", name, (*POSITION.values(), *STUDY_AXES))] = np.atleast_1d(values(name, spec))
    return found


def span(text: str | None) -> Any:
    """partial, full or LOW:HIGH."""
    if text is None or text in ("partial", "full"):
        return text
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ValueError(f"The range is {text!r}. Give LOW:HIGH, or for a plot partial or full.") from None
    return low, high
