"""The study that a command's flags describe."""

import re
from argparse import Namespace
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import dxunc as dx
from dxunc import checks
from dxunc.cli import flag_values, options, own_code
from dxunc.cli.console import Console
from dxunc.cli.flag_values import amounts
from dxunc.cli.options import given
from dxunc.cli.reading import COLUMNS, READER
from dxunc.model.assay import U_REMEDY, Assay
from dxunc.model.attributes import replace
from dxunc.model.axes import ASSAY_SIZES, CALIBRATION_AXES, PRIOR_AXES, prior_of
from dxunc.model.distribution import Distribution
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.model.tables import from_counts
from dxunc.text.wording import flag_of, option

if TYPE_CHECKING:
    from dxunc.reading.groups import Groups

Studies = Study | Mapping[str, Study]
_FIELDS = ("mean", "sd", "n")
_GROUP_FLAGS = tuple(f"{group}_{field}" for group in GROUPS for field in _FIELDS)
_SOURCES = ("study", "example", "data", "counts", "rates")


def has_study(arguments: Namespace) -> bool:
    return bool(given(arguments, *_SOURCES, *_GROUP_FLAGS))


def _refuse_beside_axis(arguments: Namespace, axes_by_flag: Mapping[str, Collection[str]]) -> None:
    """Refuse a flag that was given, if --axis or --set would replace what it says."""
    for flag, axes in axes_by_flag.items():
        for name in flag_values.swept(arguments).keys() & set(axes):
            if given(arguments, flag):
                typed = getattr(arguments, "typed_as", {}).get(flag, flag_of(flag))
                raise ValueError(f"{name} is given twice, by {typed} and by --axis or --set. Keep one.")


def _two_errors(arguments: Namespace, shared: Collection[str]) -> dict[str, Any]:
    """What --imprecision and --u-cal say of the assay. Each replaces all that a study had of its kind."""
    changes: dict[str, Any] = {}
    if imprecision := amounts(arguments, "imprecision", "b1", "b0"):
        if {*shared} - {"form"} - ({"acts_on"} if arguments.acts_on == "each" else set()):
            raise ValueError(
                "--imprecision gives the size of each result's own error, so it does not go with --cv, --b0, --b1, "
                "--u-m or another --acts-on. For an error that all results share, give --u-cal."
            )
        changes |= {"b0": 0.0, "b1": 0.0, "n": None, "acts_on": "each"} | imprecision
    if calibration := amounts(arguments, "u_cal", *CALIBRATION_AXES):
        changes |= dict.fromkeys(CALIBRATION_AXES, 0.0) | calibration
    return changes


def assay_of(arguments: Namespace, base: Assay | None) -> Assay | None:
    """The assay that the flags lay over another."""
    changes = given(arguments, "b0", "b1", "form", "acts_on")
    if arguments.u_m is not None:
        if changes.keys() & {"b0", "b1"}:
            raise ValueError("--u-m replaces --b0 and --b1 (or --cv). Give either it or them.")
        changes |= {"b0": checks.number("u_m", arguments.u_m, least=0, remedy=U_REMEDY), "b1": 0.0}
    changes |= _two_errors(arguments, changes)
    if arguments.n_qc is not None:
        changes["n"] = checks.number("--n-qc", arguments.n_qc, least=2, remedy="Give the number of control results.")
    if not changes:
        return base
    replaced = {
        "b0": ["b0", "u_m"],
        "b1": ["b1", "u_m"],
        "u_m": ["b0", "u_m"],
        "n_qc": ["n_qc"],
        "imprecision": ["u_m", *amounts(arguments, "imprecision", "b1", "b0")],
        "u_cal": amounts(arguments, "u_cal", *CALIBRATION_AXES),
    }
    _refuse_beside_axis(arguments, replaced)
    varied = {*flag_values.swept(arguments), *given(arguments, "vs", "by", "parameter").values()}
    if base is None and {*changes, *varied}.isdisjoint(ASSAY_SIZES):
        raise ValueError(
            "--n-qc, --form and --acts-on describe an assay, but it has no size. Give --imprecision, or --u-m, or "
            "--b0 and --b1."
        )
    assay = Assay(**({} if base is None else vars(base)) | changes)
    _refuse_idle_assay(arguments, assay, varied)
    return assay


def _refuse_idle_assay(arguments: Namespace, assay: Assay, varied: Collection[str]) -> None:
    """Refuse what says nothing about this assay. A study that is only saved may later be read in any way."""
    if arguments.form is not None and not ((assay.b0 or "b0" in varied) and (assay.b1 or "b1" in varied)):
        raise ValueError("--form says how --b0 and --b1 (or --cv) add up, but the assay has only one. Leave it out.")
    has_u_m = assay.b0 or assay.b1 or {"u_m", "b0", "b1"} & {*varied}
    if not has_u_m and (assay.u_cal_percent or assay.u_cal_absolute):
        options.refuse(arguments, ["n_qc", "acts_on"], "describes u_m, and --u-cal is no part of that. Leave it out.")
    is_only_saved = not hasattr(arguments, "method") and getattr(arguments, "output", None) is not None
    is_open = assay.acts_on is None and (is_only_saved or getattr(arguments, "method", None) == "published")
    if arguments.n_qc is not None and assay.acts_on in (None, "each") and not is_open:
        raise ValueError(
            "--n-qc gives the degrees of freedom of an error that all results share, and imprecision is each result's "
            "own. Leave it out; or give --method published, or --acts-on value."
        )


def prevalence_of(arguments: Namespace, base: float | Prevalence | None) -> float | Prevalence | None:
    """The study's prevalence. An exact --prior is left to the question, where that takes it as an axis."""
    if not flag_values.prior_is_uncertain(arguments) and (arguments.prior is None or hasattr(arguments, "set")):
        return base
    _refuse_beside_axis(arguments, dict.fromkeys(("prevalence_n", "prevalence_u"), PRIOR_AXES))
    if arguments.prior is not None:
        value = checks.number("--prior", flag_values.values("--prior", arguments.prior, True))
    elif base is not None:
        value = base.value if isinstance(base, Prevalence) else base
    else:
        raise ValueError("--prevalence-n and --prevalence-u describe an outside prevalence. Give it with --prevalence.")
    if not flag_values.prior_is_uncertain(arguments):
        return value
    return Prevalence(value, arguments.prevalence_n, arguments.prevalence_u)


def _family(name: str) -> Any:
    """A family's name, or the user's own class."""
    if not own_code.is_in_a_file(name):
        return name.lower()
    family = own_code.load("--family", name)
    if not (isinstance(family, type) and issubclass(family, Distribution)):
        raise TypeError(f"--family is {name!r}, which is no family. Name a subclass of dx.Distribution.")
    return family


def _families(arguments: Namespace) -> list[Any]:
    names = [None] if arguments.family is None else [_family(name.strip()) for name in arguments.family.split(",")]
    if len(names) > 2:
        raise ValueError(f"--family is {arguments.family!r}. Give one name, or DISEASED,NONDISEASED.")
    return [names[0], names[-1]]


def _typed_fields(arguments: Namespace, group: str, is_new: bool) -> dict[str, float]:
    """A group's numbers from its flags. A new group may take one from the start of its axis."""
    typed = {field: getattr(arguments, f"{group}_{field}") for field in _FIELDS}
    if not is_new:
        del typed["n"]  # another size is laid over the study afterwards
    for field in _FIELDS if is_new else ():
        name = f"{group}_{field}"
        if name in flag_values.swept(arguments):
            typed[field] = float(np.ravel(flag_values.values(name, flag_values.swept(arguments)[name]))[0])
    return {field: value for field, value in typed.items() if value is not None}


def _groups(arguments: Namespace, base: Study | None, families: list[Any]) -> dict[str, Any]:
    """The groups that flags change."""
    _refuse_beside_axis(arguments, {name: [name] for name in _GROUP_FLAGS})
    changed: dict[str, Distribution] = {}
    for name, family in zip(GROUPS, families, strict=True):
        old = getattr(base, name, None)
        typed = _typed_fields(arguments, name, is_new=old is None)
        if old is not None and not typed and family in (None, old.family(), type(old)):
            continue
        if base is not None:
            base.kind.need_families(
                f"The {name} group is empirical, and has no mean or SD to change. Give it a --family."
            )
        if family == "empirical":
            raise ValueError("--family empirical counts the results themselves. Give them with --data, or --counts.")
        family = family or (type(old) if old else "normal")
        fields = ({} if old is None else {"mean": old.mean, "sd": old.sd, "n": old.n}) | typed
        if absent := [flag_of(f"{name}_{field}") for field in _FIELDS if field not in fields]:
            raise ValueError(
                f"The {name} group lacks {', '.join(absent)}. Give them, or start from a study file or --example."
            )
        kind = family if isinstance(family, type) else FAMILIES[checks.choice("family", family, FAMILIES)]
        try:
            changed[name] = kind(**fields, errors=getattr(old, "errors", None) if type(old) is kind else None)
        except ValueError as error:
            raise ValueError(f"--{name}-{error}") from None
    return changed


def _fitted(data: "Groups", arguments: Namespace) -> Study:
    from dxunc.fitting.fit import fit_groups
    from dxunc.reading.cells import read_number

    families = None if arguments.family is None else [name or "normal" for name in _families(arguments)]
    power = None if arguments.transform is None else read_number(arguments.transform)
    transform = arguments.transform if power is None else power
    fields = {"assay": assay_of(arguments, None), **given(arguments, "direction")}
    study = fit_groups(data, families, transform, arguments.remove_assay_variance, **fields)
    return _with_flags(study, [None, None], arguments)


def counts(text: str) -> Study:
    """The 2 x 2 table of --counts."""
    cells = [[part.strip().lower() for part in cell.split("=")] for cell in text.split(",")]
    named = {cell[0]: cell[1] for cell in cells if len(cell) == 2 and cell[1].isdecimal()}
    if len(cells) != 4 or named.keys() != {"tp", "fp", "fn", "tn"}:
        raise ValueError(
            f"--counts is {text!r}. Name all four cells, each a whole number with no separator in it, as in "
            "tp=670,fp=202,fn=74,tn=640."
        )
    return from_counts(tp=int(named["tp"]), fp=int(named["fp"]), fn=int(named["fn"]), tn=int(named["tn"]))


def expected(arguments: Namespace) -> Any:
    """The expected rates of --rates, which no flag of a study or its assay goes with."""
    from dxunc.design.expected import RATE_WORDS

    of_assay = "imprecision", "u_cal", "b0", "b1", "u_m", "form", "acts_on", "n_qc"
    of_groups = (flag for flag in _GROUP_FLAGS if not flag.endswith("_n"))
    others = *_SOURCES[:-1], *of_groups, *of_assay, *COLUMNS, *READER, "family", "transform", "direction", "unit"
    stray = [*given(arguments, *others, "subgroups", "threshold", "prevalence_n", "prevalence_u")]
    if stray or arguments.remove_assay_variance:
        name = [*stray, "remove_assay_variance"][0]
        flag = "a study file" if name == "study" else getattr(arguments, "typed_as", {}).get(name, flag_of(name))
        raise ValueError(f"--rates takes the place of a study, and does not go with {flag}. Leave one out.")
    rates: dict[str, Any] = {}
    for part in arguments.rates.split(","):
        name, equals, text = part.partition("=")
        if not equals or (name := name.strip().lower().replace("-", "_")) in rates:
            raise ValueError(f"--rates is {arguments.rates!r}. Name each rate once, as in se=95%,sp=98%.")
        rate = flag_values.values(name, text, True)
        rates[checks.choice("name in --rates", name, [*RATE_WORDS, "prevalence"])] = rate
    return dx.from_rates(**rates, measurand=arguments.measurand)


def _stated(arguments: Namespace) -> Study:
    """The study of a file, an example, a 2 x 2 table or flags alone."""
    for_data = [*COLUMNS, "transform", "subgroups", *(() if given(arguments, "points") else READER)]
    options.refuse(
        arguments, [*for_data, "remove_assay_variance"], "applies to raw data. Give --data, or leave it out."
    )
    families = _families(arguments)
    base = None
    if arguments.counts is not None:
        base = counts(arguments.counts)
    elif arguments.example is not None:
        base = flag_values.example(arguments.example)
    elif arguments.study is not None:
        base = dx.load_study(arguments.study, [family for family in families if isinstance(family, type)])
    if base is not None and base.is_empirical and arguments.family is not None:
        from dxunc.fitting.refit import with_families

        return _with_flags(with_families(base, families), [None, None], arguments)
    return _with_flags(base, families, arguments)


def _with_flags(base: Study | None, families: list[Any], arguments: Namespace) -> Study:
    """The study with the flags laid over it, and with the threshold that a rule chooses."""
    changes = _groups(arguments, base, families) | given(arguments, "direction", "measurand", "unit")
    changes["assay"] = assay_of(arguments, getattr(base, "assay", None))
    changes["prevalence"] = prevalence_of(arguments, getattr(base, "prevalence", None))
    if base is not None and not given(arguments, *(flag for flag in _GROUP_FLAGS if not flag.endswith("_n"))):
        changes["fit"] = base.fit  # another family leaves the data, and the doubts about them, as they are
    study = Study(**changes) if base is None else base.replace(**changes)
    if arguments.acts_on == "parameters":
        study.kind.need_families(
            "--acts-on is parameters, but an empirical study has none. Leave it out, or fit a family."
        )
    if flag_values.takes_axes(arguments):
        return with_chosen_threshold(study, arguments)
    return _resized(study, given(arguments, *(["n"] if base is None else options.SIZES)))


def _resized(study: Study, sizes: Mapping[str, float]) -> Study:
    """The study as the axes of these names would make it, for a command that takes no axes."""
    if not sizes:
        return study
    from dxunc.grid.axes import make_grid

    setting = make_grid("accuracy", study, {"threshold": 1.0, **sizes}).setting()
    groups = {name: replace(getattr(study, name), n=getattr(setting, name).n) for name in GROUPS}
    return study.replace(**groups, fit=study.fit)


def with_chosen_threshold(study: Study, arguments: Namespace) -> Study:
    """The study with the threshold that a rule in --threshold chooses, if it holds one."""
    rule = getattr(arguments, "threshold", None)
    if not isinstance(rule, str) or not flag_values.is_rule(rule):
        return study
    _refuse_beside_axis(arguments, {"threshold": ["threshold"]})
    settings = given(arguments, "level", "method")
    if is_resampled(study):
        settings |= given(arguments, "seed")
        arguments.resampled = True
    if flag_values.takes_axes(arguments):
        settings["prior"] = prior_of(flag_values.axes(arguments))
    return dx.design.choose(study, rule, **settings)


def _refuse_condition_as_subgroups(text: str, error: ValueError) -> None:
    """Say how to divide at a number, if --subgroups held a condition and the file has no column of that name."""
    condition = re.fullmatch(r"(.+?)\s*[<>]=?\s*(-?[\d.]+)", text)
    if condition and repr(text) in str(error):
        way = f"{option('subgroups', condition[1])} {option('bands', condition[2])}"
        raise ValueError(
            f"--subgroups is {text!r}, but it takes a column's name. To divide the patients below that number from the "
            f"rest, give {way}. To keep only some, give --where."
        ) from None


def build_several(arguments: Namespace, console: Console) -> Studies:
    """The study that the flags describe, or with --subgroups one for each subgroup."""
    sources = given(arguments, *_SOURCES)
    if len(sources) > 1:
        raise ValueError(f"The study is given twice ({' and '.join(map(str, sources.values()))}). Keep one.")
    if not has_study(arguments):
        raise ValueError("No study was given. Give a study file, --example ogtt, --data FILE, or the groups' flags.")
    if arguments.data is None:
        return _stated(arguments)
    reading = given(arguments, *COLUMNS, *READER, "subgroups")
    if given(arguments, "bands"):
        reading["bands"] = flag_values.bands(arguments)
    try:
        data = dx.read_groups(arguments.data, **reading)
    except ValueError as error:
        _refuse_condition_as_subgroups(reading.get("subgroups", ""), error)
        raise
    for message in data.warnings:
        checks.warn(message)
    if "subgroups" in reading:
        from dxunc.subgroups.studies import fit_each

        studies = fit_each(data, lambda part: _fitted(part, arguments))
        console.note(studies.notes)
        return studies
    study = _fitted(data, arguments)
    console.note(study.fit.notes if study.fit else data.notes)
    return study


def build(arguments: Namespace, console: Console) -> Study:
    """The one study of a command that takes no subgroups."""
    study = build_several(arguments, console)
    assert isinstance(study, Study)
    return study


def is_resampled(studies: Studies) -> bool:
    """Whether a threshold is chosen with a bootstrap, which takes a seed. Only counted results have one."""
    return any(study.is_empirical for study in ([studies] if isinstance(studies, Study) else studies.values()))


def refuse_unused_draws(studies: Studies, settings: Mapping[str, Any]) -> None:
    """Refuse --draws and --seed, unless the method that is named, or else the study's, is Monte Carlo."""
    from dxunc.results import request

    method = settings.get("method") or getattr(studies, "method", None) or "calibrated"
    request.refuse_unused_draws(method, settings.get("draws"), settings.get("seed"))
