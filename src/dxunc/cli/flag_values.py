"""The text of flags as what a question takes: numbers, amounts, names, axes and overrides."""

import re
from argparse import Namespace
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

import dxunc as dx
from dxunc import checks
from dxunc.cli import own_code
from dxunc.cli.options import SIZES, given
from dxunc.gum.amount import Amount
from dxunc.text.wording import flag_of, option

LONGEST_AXIS = 10_000_000


def amount(name: str, text: str) -> Amount:
    """1.5% or 0.02abs. Only a bias may be negative."""
    from dxunc.reading.cells import read_number

    match = re.fullmatch(r"\s*(.+?)\s*(%|abs)\s*", text)
    if match is None or (size := read_number(match[1])) is None:
        raise ValueError(
            f"{option(name)} is {text!r}. Say its kind: 1.5% if relative, 0.02abs if in the results' unit."
        )
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", match[1]):
        ways = " or ".join(match[1].replace(",", mark) + match[2] for mark in (".", ""))
        raise ValueError(f"{option(name)} is {text!r}, whose comma could be a decimal mark or not. Give {ways}.")
    if size < 0 and name != "bias":
        raise ValueError(f"{option(name)} is {text!r}, but an uncertainty cannot be negative. Give its size.")
    return Amount(float(f"{size / 100:.15g}"), True) if match[2] == "%" else Amount(size, False)


def amounts(arguments: Namespace, flag: str, relative: str, absolute: str) -> dict[str, float]:
    """A flag's amounts, at most one of each kind, under these names. A name that ends in _percent is in per cent."""
    sizes: dict[str, float] = {}
    texts = getattr(arguments, flag, None) or []
    for text in [texts] if isinstance(texts, str) else texts:
        typed = amount(flag, text)
        name = relative if typed.is_relative else absolute
        if name in sizes:
            raise ValueError(f"{option(flag)} is given twice. Give at most one in per cent and one in the unit.")
        sizes[name] = float(f"{100 * typed.size:.15g}") if name.endswith("_percent") else typed.size
    return sizes


def names(lists: list[str] | None) -> list[str] | None:
    """The items of a flag that may be repeated or hold a list."""
    return None if lists is None else [item.strip() for text in lists for item in text.split(",")]


def measures(lists: list[str] | None) -> list[Any] | None:
    """The names of measures, with the user's own in place of each FILE.py:NAME."""
    named = names(lists)
    return named and [own_code.load("--measure", name) if own_code.is_in_a_file(name) else name for name in named]


def is_fraction(name: str) -> bool:
    """Whether 5% means 0.05 for this axis or parameter. A threshold of 6.5 % is in the results' own unit."""
    from dxunc.model.axes import POSITION, STUDY_AXES

    name = re.sub(r"_[12]$", "", name)  # in a comparison, one test's own
    return name in ("prior", "prevalence", "diseased_share", "b1") or name not in (*POSITION.values(), *STUDY_AXES)


def values(name: str, text: str, fractions: bool = False) -> Any:
    """A number, a list A,B,C, or START:STOP:COUNT with an optional :log. `fractions` may be in per cent."""
    read = text.replace("%", "") if re.search(r"_percent(_[12])?$", name) else text
    read = re.sub(r"\s*%", "e-2", read) if fractions else read
    parts = read.split(":")
    log = len(parts) == 4 and "log" in (parts[0], parts[3])
    try:
        if len(parts) == 1:
            return [float(part) for part in read.split(",")] if "," in read else float(read)
        start, stop, count = (float(part) for part in parts if not (log and part == "log"))
    except ValueError:
        raise ValueError(f"{name} is {text!r}. Give a number, a list A,B,C, or START:STOP:COUNT[:log].") from None
    checks.in_range(name, [start, stop], above=0 if log else None, remedy="Log spacing needs positive ends.")
    return (np.geomspace if log else np.linspace)(
        start, stop, checks.whole(f"The count of {name}", count, 1, LONGEST_AXIS)
    )


def example(name: str) -> "dx.Study":
    return getattr(dx.examples, checks.choice("example", name, dx.examples.__all__))


def bands(arguments: Namespace) -> Any:
    """The cuts of --bands, or None."""
    return None if arguments.bands is None else values("--bands", arguments.bands)


def comma_notes(arguments: Namespace, *names: str) -> list[str]:
    """A note for each of these flags whose list of two, such as 6,5, may be one number with a decimal comma."""
    notes = []
    for name, text in given(arguments, *names).items():
        if isinstance(text, str) and (pair := re.fullmatch(r"(-?\d+),(\d{1,3})", text)):
            whole, part = pair.groups()
            if len(part) == 1 or part[0] == "0" or (len(part) == 2 and (int(part) < int(whole) or len(whole) == 1)):
                notes.append(
                    f"{flag_of(name)} {text} is read as two values, {whole} and {int(part)}. If you meant "
                    f"{whole}.{part}, write it with a point."
                )
    return notes


def titre_notes(words: Sequence[str]) -> list[str]:
    """A note for each threshold or result such as 1:4, which may be an axis that lacks its count."""
    titres = re.findall(r"(--(?:threshold|x|result|rule-out|rule-in))[ =]1:(\d+)(?!\S)", " ".join(words))
    return [
        f"{flag} 1:{dilution} is read as a titre, {dilution}. If you meant an axis, give START:STOP:COUNT."
        for flag, dilution in titres
    ]


def _name_of(text: str) -> str:
    """The name in NAME=VALUE, as Python spells it."""
    return text.partition("=")[0].strip().replace("-", "_")


def swept(arguments: Namespace) -> dict[str, str]:
    """The text that --set and --axis give for each name."""
    texts = [*(getattr(arguments, "set", None) or ()), *(getattr(arguments, "axis", None) or ())]
    return {_name_of(text): text.partition("=")[2].strip() for text in texts}


def _named(flag: str, text: str, form: str, taken: Collection[str]) -> tuple[str, str]:
    from dxunc.model.signatures import OPTIONS

    name = _name_of(text)
    if "=" not in text or name in OPTIONS:
        raise ValueError(f"{flag} is {text!r}. Give each axis or parameter once, as {form}.")
    if name in taken:
        raise ValueError(f"{flag} is {text!r}, but {name} is given twice. Give each axis or parameter once.")
    return name, text.partition("=")[2].strip()


def _setting(name: str, text: str) -> Any:
    """A number or a list; or an uncertain input, as 0.1+-0.02 or 178/179."""
    if counted := re.fullmatch(r"(\d+)\s*/\s*(\d+)", text):
        return dx.Input.counted(int(counted[1]), int(counted[2]))
    value, *u = (values(name, part, is_fraction(name)) for part in re.split(r"\+/?-|±", text, maxsplit=1))
    return dx.Input(value, u=u[0]) if u else value


def prior_is_uncertain(arguments: Namespace) -> bool:
    return bool(given(arguments, "prevalence_n", "prevalence_u"))


def takes_axes(arguments: Namespace) -> bool:
    """Whether the command hands the sizes and the prior to its question as axes, and not as parts of the study."""
    return hasattr(arguments, "axis") and hasattr(arguments, "set")


def overrides(arguments: Namespace) -> dict[str, Any]:
    """What --prior, --bias, --added-cv and --set give, as arguments of a verb or another question."""
    settings: dict[str, Any] = {}
    if getattr(arguments, "prior", None) is not None and not prior_is_uncertain(arguments):
        settings["prior"] = values("--prior", arguments.prior, True)
    settings |= amounts(arguments, "bias", "bias_percent", "bias_absolute")
    settings |= amounts(arguments, "added_cv", "added_cv_percent", "added_sd")
    for text in getattr(arguments, "set", None) or ():
        name, rest = _named("--set", text, "NAME=VALUE", settings)
        settings[name] = _setting(name, rest)
    return settings


def is_rule(text: str | None) -> bool:
    """Whether a threshold's text is a rule that chooses it, such as best or Se>=90%, and no number."""
    return text is not None and re.match(r"\s*(?!log:|nan|inf)[a-z]", text, re.IGNORECASE) is not None


def thresholds(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The numbers of these flags, or the rules that choose them."""
    return {
        name: text if is_rule(text) else values(flag_of(name), text) for name, text in given(arguments, *names).items()
    }


def axes(arguments: Namespace, first: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The grid of the sizes, the `overrides` and --axis, after `first`: by default --threshold and --x.

    A flag with the name of an axis takes the same way as that axis. A rule for the threshold is left to the study.
    """
    if first is None:
        positions = given(arguments, "threshold", "x")
        first = {name: values(name, text) for name, text in positions.items() if not is_rule(text) or name == "x"}
    has_groups = given(arguments, "study", "example", "data", "counts", "rates")  # or else their sizes make them
    settings = {**first, **given(arguments, *(SIZES if has_groups else ["n"]))}
    for name, value in overrides(arguments).items():
        if name in settings:
            raise ValueError(f"{name} is given twice, by its flag and by --set. Keep one.")
        settings[name] = value
    for text in arguments.axis:
        name, rest = _named("--axis", text, "NAME=START:STOP:COUNT or NAME=A,B,C", settings)
        settings[name] = np.atleast_1d(values(name, rest, is_fraction(name)))
    return settings


def span(text: str | None) -> Any:
    """partial, full or LOW:HIGH."""
    if text is None or text in ("partial", "full"):
        return text
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ValueError(f"The range is {text!r}. Give LOW:HIGH, or for a plot partial or full.") from None
    return low, high
