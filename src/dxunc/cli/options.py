"""The flags that commands share, and which of them were given. `flag_values` reads their text."""

import argparse
import re
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeAlias

from dxunc.catalogue import of_accuracy
from dxunc.cli.reading import READER as READER
from dxunc.cli.reading import add_columns, add_reader
from dxunc.model.direction import DIRECTIONS as DIRECTIONS
from dxunc.storage.output import file_type
from dxunc.text.wording import flag_of

AXES = (
    "threshold, x, prior, n, diseased_share, u_m, b0, b1, n_qc, u_cal_percent, u_cal_absolute, "
    "bias_percent, bias_absolute, added_cv_percent, added_sd, diseased_mean, diseased_sd, diseased_n, the same for "
    "nondiseased, and a measure's parameters"
)
MEASURES = ", ".join([*of_accuracy.MEASURES, "FILE.py:NAME"])
SIZES = ("n", "diseased_n", "nondiseased_n")
FIELDS = "value, u_sampling, u_measurement, u_combined, dof, lower, upper, relative_combined, expanded, width, ..."
DIRECTION_HELP = "which results are positive; with above and below, one on the threshold is not"


class _Once(argparse.Action):
    """Stores a flag's value, and refuses a second one, which would replace the first in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: Namespace, value: Any, flag: str | None = None
    ) -> None:
        typed_as = vars(namespace).setdefault("typed_as", {})
        if self.dest in typed_as:
            same = "" if typed_as[self.dest] == flag else f", once as {typed_as[self.dest]}"
            parser.error(f"{flag} is given twice{same}. Keep one")
        typed_as[self.dest] = flag
        setattr(namespace, self.dest, value)


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, and whose flags cannot be abbreviated into a later clash."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self.register("action", None, _Once)

    def add_argument(self, *names: str, **options: Any) -> argparse.Action:
        """--result serves for --x wherever that is taken."""
        if "--x" in names:
            names = (*names, "--result")
        return super().add_argument(*names, **options)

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


def fraction(text: str) -> float:
    """A number, which may be in per cent if it says so."""
    try:
        return _per_cent(text) if "%" in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number. Write 1.1 % as 1.1% or 0.011") from None


def add_prior(parser: Parser) -> None:
    add = parser.add_argument_group(
        "prevalence", "Without one, predictive values are at the sample's own."
    ).add_argument
    add("--prior", "--prevalence", metavar="R", help="that where the test is used, such as 5%%")
    add("--prevalence-n", type=float, metavar="N", help="the size of the survey behind it")
    add("--prevalence-u", type=fraction, metavar="U", help="or its standard uncertainty")


def add_names(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--measurand", metavar="TEXT", help="the name of what is measured, for labels")
    parser.add_argument("--unit", metavar="TEXT", help="its unit")


def add_level(parser: argparse._ActionsContainer, default: float | None = None) -> None:
    words = "the intervals' coverage probability (default: 0.95)"
    parser.add_argument("--level", type=fraction, default=default, metavar="P", help=words)


def add_study(parser: Parser) -> None:
    parser.usage = "%(prog)s [STUDY.toml | --example NAME | --data FILE ...] [options]"
    words = "An example, a study file, raw data, a 2 x 2 table, or flags alone. Flags override the rest."
    add = (of_study := parser.add_argument_group("study", words)).add_argument
    add("study", nargs="?", metavar="STUDY.toml", help="a study file")
    add("--example", metavar="NAME", help="ogtt (glucose tolerance test) or fpg (fasting plasma glucose)")
    add("--counts", metavar="tp=N,fp=N,fn=N,tn=N", help="a 2 x 2 table, which needs no threshold")
    add(
        "--family",
        metavar="NAME",
        help="normal, lognormal, gamma or FILE.py:CLASS, or DISEASED,NONDISEASED; with --data also auto (default: "
        "empirical, which counts raw results as they are; normal for typed groups)",
    )
    for group in ("diseased", "nondiseased"):
        add(f"--{group}-mean", type=float, metavar="X", help=f"the {group} group's arithmetic mean")
        add(f"--{group}-sd", type=float, metavar="X", help="its standard deviation")
        add(f"--{group}-n", type=float, metavar="N", help="its size")
    add("--n", type=float, help="another total size, split in the groups' proportion")
    add("--direction", choices=DIRECTIONS, help=f"{DIRECTION_HELP} (default: higher)")
    add_names(of_study)
    add_prior(parser)
    add = parser.add_argument_group("assay", "An AMOUNT is relative, as 2.5%, or in the unit, as 0.5abs.").add_argument
    add("--imprecision", action="append", metavar="AMOUNT", help="each result's own error, as controls measure it")
    add("--u-cal", action="append", metavar="AMOUNT", help="the calibration's uncertainty, which all results share")
    words = "Like --imprecision, each result's own error; but under --method published it acts on the parameters."
    add = parser.add_argument_group("the assay's u_m", words).add_argument
    add("--cv", dest="b1", type=_per_cent, metavar="PERCENT", help="its proportional part, such as 1.1%%")
    add("--b1", type=fraction, help="or the same as a fraction, such as 0.011")
    add("--b0", type=float, help="its constant part, in the results' unit")
    add("--u-m", type=float, metavar="U", help="or one constant in place of both")
    add("--form", choices=("quadrature", "linear"), help="sqrt(b0^2 + b1^2 x^2), the default, or b0 + b1 |x|")
    add(
        "--acts-on",
        choices=("each", "value", "parameters"),
        help="each result by itself; the value, as one error that all results share; or each group's mean and SD",
    )
    add("--n-qc", type=float, metavar="N", help="the number of control results behind an error that is shared")
    add_columns(data := add_reader(parser, design=True))
    add = data.add_argument
    add("--transform", metavar="NAME", help="log, boxcox or a power: fit normal groups on that scale")
    add("--remove-assay-variance", action="store_true", help="take the assay's variance out of the fitted SDs")


def add_method(parser: Parser) -> None:
    add = (group := parser.add_argument_group("method")).add_argument
    add(
        "--method",
        choices=("calibrated", "montecarlo", "exact", "published"),
        help="exact is Clopper and Pearson's, for plain proportions; published gives the papers' numbers "
        "(default: calibrated)",
    )
    add_level(group)
    add("--draws", type=int, metavar="N", help="the number of Monte Carlo draws")
    add("--seed", type=int, metavar="N", help="their seed, or that of a chosen threshold's resamples (default: 0)")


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
    add_overrides(parser)


def add_overrides(parser: Parser) -> None:
    add = parser.add_argument_group("another assay, and the measures' parameters").add_argument
    add("--bias", action="append", metavar="AMOUNT", help="another assay's bias, such as -2%% or 0.5abs")
    add("--added-cv", action="append", metavar="AMOUNT", help="its further imprecision, such as 3%% or 0.5abs")
    words = "a measure's parameter: risk=0.1; or with its uncertainty, 0.1+-0.02; or as counted, 178/179"
    add("--set", action="append", metavar="NAME=VALUE", help=words)


def add_device(parser: Parser) -> None:
    parser.add_argument("--dtype", choices=("float64", "float32"), help="float32 is for GPUs, and keeps five digits")
    parser.add_argument("--device", help="cpu, gpu or gpu:0,1 (default: JAX's own; for a sweep, all local devices)")


def add_subgroups(parser: Parser) -> None:
    parser.add_argument("--subgroups", metavar="COLUMN", help="with --data, a study for each value of this column")
    parser.add_argument("--bands", metavar="A,B", help="or for each band of its numbers: 50,70 gives three")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The named arguments that were given."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def refuse(arguments: Namespace, names: Iterable[str], reason: str) -> None:
    """Refuse any of these flags, which would have no effect. `reason` follows the flag's name."""
    for name, value in given(arguments, *names).items():
        if value is not False and not (isinstance(value, list) and not value):
            raise ValueError(f"{flag_of(name)} {reason}")


def check_plots(arguments: Namespace, *names: str) -> None:
    """Refuse a plot's file of an unknown type before the work is done. `names` are further flags that hold one."""
    for path in given(arguments, "plot", "forest", *names).values():
        file_type(path, (".png", ".svg", ".pdf"))


def method_of(arguments: Namespace) -> dict[str, Any]:
    """The method and its settings. A seed that served to choose the threshold is used up."""
    is_used_up = getattr(arguments, "resampled", False) and arguments.method != "montecarlo"
    return given(arguments, "method", "level", "draws", *([] if is_used_up else ["seed"]))


def refuse_idle(arguments: Namespace) -> None:
    """Refuse the flags that would have no effect, whatever the study."""
    writes_page = getattr(arguments, "report", None) is not None
    if hasattr(arguments, "report") and not writes_page and given(arguments, "date"):
        raise ValueError("--date is the date on a report. Give --report FILE.html, or leave it out.")
    if getattr(arguments, "format", "table") != "table" and not writes_page and given(arguments, "digits"):
        raise ValueError(f"--digits rounds a table, and --format {arguments.format} keeps all digits. Leave it out.")
    if getattr(arguments, "kind", None) in ("budget", "bars", "densities", "qq") and given(arguments, "level"):
        raise ValueError(f"--level is that of intervals, and --kind {arguments.kind} draws none. Leave it out.")
    if given(arguments, "bands") and not given(arguments, "subgroups"):
        raise ValueError("--bands cuts the numbers of a column. Name it with --subgroups.")
