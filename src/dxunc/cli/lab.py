"""The flags of the command lab."""

from argparse import Namespace
from functools import partial

from dxunc.catalogue.of_lab import METHODS
from dxunc.cli import options, questions, report
from dxunc.cli.console import Console
from dxunc.model.direction import DIRECTIONS

_AMOUNT = "with its kind: 1.5%% or 0.02abs"


def _run(name: str, arguments: Namespace, console: Console) -> None:
    from dxunc.cli import lab_assay, lab_patients

    getattr(lab_patients if name in ("misclassification", "methods") else lab_assay, name)(arguments, console)


def _add_misclassification(parser: options.Parser) -> None:
    sources = "Give the results (--data and --value, or --values), which are taken as true, or a study."
    parser.description = f"{parser.description}\n{sources}"
    add = parser.add_argument
    add("--values", metavar="A,B,C", help="the results, with decimal points")
    add("--limits", metavar="A,B", help="the decision limits (default: a study's threshold)")
    add(
        "--resolution",
        type=float,
        metavar="STEP",
        help="the step to which results are rounded (default: theirs; 0 for none)",
    )
    add("--bias", metavar="B", help="the bias, with its kind: 2%% or -0.1abs")
    words = "find the largest imprecision and bias that keep this share, such as 95%%"
    add("--agreement", type=options.fraction, metavar="SHARE", help=words)
    add("--absolute", action="store_true", help="give those, and the plot's axes, in the results' unit")
    words = "a grid: START:STOP:COUNT or A,B,C for cv_percent or sd, and for bias_percent or bias_absolute"
    add("--axis", action="append", default=[], metavar="NAME=VALUES", help=words)
    add("--plot", metavar="FILE", help="draw the agreement over imprecision and bias")
    report.add_flags(parser)
    options.add_format(parser)
    options.add_study(parser)


def _add_methods(parser: options.Parser) -> None:
    add = parser.add_argument
    add("--first", metavar="COLUMN", required=True, help="the results of the old lot or analyser")
    add("--second", metavar="COLUMN", required=True, help="those of the new one, for the same samples")
    options.add_level(parser)
    options.add_names(parser)
    add("--plot", metavar="FILE", help="draw the pairs with their line, or for subgroups the drift")
    add("--bland-altman", metavar="FILE", help="draw the pairs' differences")
    report.add_flags(parser)
    options.add_format(parser)
    add = parser.add_argument_group("what the change does to a study's patients, at the decision limits").add_argument
    add("--study", metavar="STUDY.toml", help="a study of the old lot or analyser; it is only read")
    add("--example", metavar="NAME", help="or ogtt or fpg")
    add("--measure", action="append", metavar="NAMES", help=f"of {options.MEASURES} (default: Se,Sp)")
    add("--prior", metavar="R", help="the prevalence where the test is used, such as 5%%")
    add("--set", action="append", metavar="NAME=VALUE", help="a measure's parameter, such as risk=0.1")
    words = "a grid of prior, n or a measure's parameter: START:STOP:COUNT or A,B,C"
    add("--axis", action="append", default=[], metavar="NAME=VALUES", help=words)
    options.add_reader(parser, required=True)


def _add_study_file(parser: options.Parser, *, has_readings: bool, has_u_cal: bool) -> None:
    add = parser.add_argument
    add("--study", metavar="STUDY.toml", help="write the assay into this study file")
    words = "each (the default) writes its two errors; the others write one that all results share, as published"
    if has_readings:
        add("--acts-on", choices=("each", "value", "parameters"), help=words)
    if not has_u_cal:
        add("--u-cal", metavar="U", help=f"and with the calibration's standard uncertainty, {_AMOUNT}")


def register(commands: options.Commands) -> None:
    summary = "measurement uncertainty from a laboratory's own data"
    lab = commands.add_parser("lab", help=summary, description=summary.capitalize() + ".")
    methods = lab.add_subparsers(title="methods", metavar="METHOD", required=True, prog="dxunc lab")

    def method(name: str, summary: str, *examples: str) -> options.Parser:
        return options.command(
            methods, name, partial(_run, name), summary, *(f"lab {name} {flags}" for flags in examples)
        )

    control = method(
        "control",
        "a control sample's grey zone at the threshold (WOAH)",
        "--values 56,56,61,64,51,49,59,70,55,42 --threshold 50",
        "--data qc.xlsx --value Ct --threshold 37 --direction lower --classify 35.2,36.5 --study study.toml",
    )
    add = control.add_argument
    add("--threshold", type=float, required=True, metavar="X", help="the decision threshold")
    add("--titres", action="store_true", help="work on the log2 scale")
    add("--negative-od", type=float, metavar="OD", help="turn optical densities into per cent inhibition by this one")
    add("--robust", action="store_true", help="use the median and the median absolute deviation")
    add("--absolute", action="store_true", help="carry the SD to the threshold, not the relative SD")
    add("--classify", metavar="A,B,C", help="results to call positive, negative or grey zone")
    add("--direction", choices=DIRECTIONS, help="which results are positive; lower for a Ct")

    duplicates = method(
        "duplicates",
        "error SD, accuracy and repeatability from pairs (ISO 5725)",
        "--data pairs.csv --first a --second b",
    )
    trueness = method(
        "trueness",
        "bias and repeatability against a true value (ISO 5725)",
        "--values 10.1,10.4,9.9,10.3 --true-value 10",
    )
    trueness.add_argument("--true-value", type=float, required=True, metavar="X", help="the accepted value")

    bias = method(
        "bias",
        "u_bias from a reference material or from proficiency rounds",
        "--values 0.87,0.88,0.86 --reference 0.847 --u-reference 0.009abs --corrected no",
        "--data rounds.csv --assigned target --value result --sr-percent sR --labs labs",
    )
    add = bias.add_argument
    add("--reference", type=float, metavar="X", help="the reference material's value")
    add("--u-reference", metavar="U", help=f"its standard uncertainty, {_AMOUNT}")
    add("--corrected", choices=("yes", "no"), help="whether results are corrected for this bias; if not, it counts")
    add("--assigned", metavar="COLUMN", help="proficiency rounds: the assigned values")
    add("--sr-percent", metavar="COLUMN", help="their between-laboratory SDs, in per cent")
    add("--labs", metavar="COLUMN", help="their numbers of laboratories")

    top = method(
        "topdown",
        "calibrator, bias and imprecision combined (Nordtest)",
        "--u-imp 1.67% --u-bias 2.73% --limit 9%",
        "--data qc.csv --value result --lot lot --u-cal 1.1%",
    )
    add = top.add_argument
    add("--u-imp", metavar="U", help=f"the imprecision, {_AMOUNT}; or give control results")
    add("--lot", metavar="COLUMN", help="pool the control results over these lots")
    add("--absolute", action="store_true", help="use their SD, not their relative SD")
    add("--u-bias", metavar="U", help="the uncertainty of the bias, likewise with its kind")
    add("--u-cal", metavar="U", help="that of the calibrator")
    add("--limit", metavar="U", help="the permissible expanded uncertainty")
    add("--at", type=float, metavar="X", help="the level at which relative and absolute amounts combine")
    add("--keep-bias", action="store_true", help="include u_bias even below 0.25 u_imp")

    budget = method(
        "budget", "a bottom-up budget with stated sensitivity coefficients (GUM)", "--data budget.csv --result percent"
    )
    columns = "Columns: input and uncertainty; optionally coefficient, distribution, divisor, per, k, dof."
    budget.description = f"{budget.description}\n{columns}"
    budget.add_argument("--result", choices=("percent", "absolute"), required=True, help="what the coefficients give")
    words = "for --study: an input that varies from result to result; repeat it for more"
    budget.add_argument("--each", action="append", metavar="INPUT", help=words)
    words = "a column that is headed otherwise, such as input='Source of error'; repeat it for more"
    budget.add_argument("--column", action="append", metavar="FIELD=HEADING", help=words)

    profile = method(
        "profile",
        "b0 and b1 (the CV as a fraction) from replicates at several levels, their summaries, or pairs",
        "--data qc.csv --value result --levels material --plot profile.png",
        "--data summary.csv --mean Mean --sd SD --count N",
    )
    add = profile.add_argument
    add("--value", metavar="COLUMN", help="the column of results")
    add("--levels", metavar="COLUMN", help="the column that names each result's material")
    add("--mean", metavar="COLUMN", help="instead, each level's mean")
    add("--sd", metavar="COLUMN", help="its SD")
    add("--count", metavar="COLUMN", help="its number of replicates")
    add("--form", choices=("quadrature", "linear"), default="quadrature", help="(default: quadrature)")
    add("--plot", metavar="FILE", help="draw the profile")

    precision = method(
        "precision",
        "variance components of a nested design, and a maker's claim verified (CLSI EP05, EP15)",
        "--data ep05.csv --value result --factors day,run --study study.toml",
        "--data ep15.csv --value result --factors run --claimed-repeatability 1.0% --claimed-total 1.4%",
        "--data sites.csv --value result --factors site,day --levels sample",
    )
    add = precision.add_argument
    add("--value", metavar="COLUMN", required=True, help="the column of results")
    add("--levels", metavar="COLUMN", help="the column that names each result's material, if there are several")
    add("--names", action="append", metavar="A,B", help="what to call the factors, if not as their columns")
    claim = f"{_AMOUNT}; for one of several materials, L1=1.5%%"
    add("--claimed-repeatability", action="append", metavar="U", help=f"a maker's CV or SD, {claim}")
    add("--claimed-total", action="append", metavar="U", help="likewise the total, or within-laboratory, one")
    add("--samples", type=int, metavar="N", help="how many materials the verification covers (default: those here)")
    add("--absolute", action="store_true", help="the assay of one material carries its SD, not its CV")
    add("--form", choices=("quadrature", "linear"), help="that of several materials' profile (default: quadrature)")
    add("--drop-outlier", action="store_true", help="leave out each material's one outlier, as EP15 allows")
    add("--plot", metavar="FILE", help="draw the results by their factors")
    for parser in (precision, top):
        report.add_flags(parser)

    _add_misclassification(
        method(
            "misclassification",
            "the share of patients' results that an assay's error moves across decision limits",
            "--data patients.csv --value glucose --limits 100,126 --cv 2% --bias -1%",
            "--data patients.csv --value glucose --limits 100,126 --agreement 95% --plot map.png",
            "--example fpg --limits 126 --axis cv_percent=1:5:5 --axis bias_percent=-4:4:5",
        )
    )

    _add_methods(questions.command_of(methods, METHODS, partial(_run, "methods")))

    for parser in (precision, top, profile):
        words = "up to three columns that group the results, from the outermost in, such as day,run"
        parser.add_argument("--factors", action="append", metavar="A,B", help=words)
    for parser in (duplicates, profile):
        for flag in ("first", "second"):
            words = f"the {flag} reading of each pair"
            parser.add_argument(f"--{flag}", metavar="COLUMN", required=parser is duplicates, help=words)
    for parser in (duplicates, trueness, precision):
        options.add_level(parser, 0.95)
    for parser in (control, trueness, bias, top):
        parser.add_argument("--values", metavar="A,B,C", help="the results, with decimal points")
        parser.add_argument("--value", metavar="COLUMN", help="or their column in --data")
    for parser in (control, top, budget):
        parser.add_argument("--k", type=float, default=2.0, help="the coverage factor (default: 2)")
    for parser in (control, duplicates, trueness, bias, top, budget, profile, precision):
        _add_study_file(parser, has_readings=parser is not bias, has_u_cal=parser is top)
        options.add_names(parser)
        options.add_format(parser)
        options.add_reader(parser, required=parser in (duplicates, budget, profile, precision))
