"""What one expects of a test before any study: rates with no patients behind them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.axes import prior_of
from dxunc.model.empirical import Empirical
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.text.rounding import plain
from dxunc.text.wording import option

if TYPE_CHECKING:
    from dxunc.comparison.result import Comparison

RATE_OF = {"diseased": "se", "nondiseased": "sp"}
"""Each group's rate of right results."""

RATE_WORDS = {
    "se": "Se",
    "sp": "Sp",
    "se_2": "the second test's Se",
    "sp_2": "the second test's Sp",
    "se_discordant": "discordant among the diseased",
    "sp_discordant": "discordant among the nondiseased",
}
_NOMINAL_SIZE = 1e6


def checked_rate(name: str, rate: ArrayLike) -> Floats:
    rates = checks.in_range(name, rate, least=0)
    if np.any(rates > 1):
        raise ValueError(f"{name} is {rates.max():g}, but a rate is at most 1. Give a fraction, such as 0.95 for 95 %.")
    return rates


def span(values: ArrayLike) -> str:
    """A number, or the range of several, in words."""
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (np.nanmin(values), np.nanmax(values))))


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedRates:
    """What `dx.from_rates` returns. For two tests whose rates come from a `pilot`, that holds its counts."""

    rates: Mapping[str, Floats]
    prevalence: float | Prevalence | None = None
    measurand: str | None = None
    pilot: Floats | None = None

    def __repr__(self) -> str:
        return "<expected rates, for dx.design.power and sample_size>"

    @classmethod
    def of_comparison(cls, comparison: "Comparison") -> Self:
        """The rates of a pilot that compared two tests on the same patients."""
        _check_pilot(comparison)
        pairs = np.asarray(comparison.pairs, float)
        rates = {}
        for name, (both, first, second, _) in zip(("se", "sp"), pairs / pairs.sum(axis=1)[:, None], strict=True):
            positive = np.array([both + first, both + second])
            rates[name], rates[f"{name}_2"] = positive if name == "se" else 1 - positive
            rates[f"{name}_discordant"] = first + second
        prior = prior_of(comparison.requests[0].grid.overrides())
        return cls(rates, prior or comparison.studies[0].prevalence, " against ".join(comparison.names), pairs)

    def at_prior(self, options: Mapping[str, Any]) -> Self:
        """The same, at the one prevalence that a call gives, if they have none of their own."""
        prior = prior_of(options)
        if self.prevalence is not None or self.pilot is not None or prior is None or np.ndim(prior):
            return self
        return replace(self, prevalence=float(checks.probability("prior", prior)))

    def stand_in(self, options: Mapping[str, Any]) -> Study:
        """A 2 x 2 table in the expected proportions, whose rates a question replaces.

        Its patients are taken as they come, unless the call sets the groups' sizes or shares.
        """
        prevalence = self.prevalence
        if self.pilot is not None:
            sizes = self.pilot.sum(axis=1)
        else:
            share: Any = 0.5 if prevalence is None else getattr(prevalence, "value", prevalence)
            sizes = _NOMINAL_SIZE * np.array([share, 1 - share])
            if all(options.get(name) is None for name in ("diseased_n", "nondiseased_n", "diseased_share")):
                prevalence = None
        ill, well = (Empirical([0, 1], n=size, qualitative=True) for size in sizes)
        return Study(ill, well, prevalence=prevalence, measurand=self.measurand)

    def lines(self, overrides: Mapping[str, Any]) -> list[str]:
        """The rates and the prevalence, for a caption."""
        rates = [f"{words} {span(overrides[name])}" for name, words in RATE_WORDS.items() if name in overrides]
        source = "Expected" if self.pilot is None else f"From a pilot of {plain(self.pilot.sum())} patients"
        prevalence = prior_of(overrides)
        if prevalence is None:
            prevalence = getattr(self.prevalence, "value", self.prevalence)
        return [f"{source}: {', '.join(rates)}", *([] if prevalence is None else [f"Prevalence: {span(prevalence)}"])]

    def check_enough(self, rates: Mapping[str, Any], reads: set[str], options: Mapping[str, Any]) -> None:
        """Refuse measures that read a group or a prevalence of which nothing is expected."""
        endings = ("", "_2", "_discordant") if is_paired(rates) else ("",)
        needed = [RATE_OF[group] + ending for group in GROUPS if group in reads for ending in endings]
        if missing := [name for name in needed if name not in rates]:
            raise ValueError(f"This question also needs {' and '.join(missing)}. Add that to the expected rates.")
        if self.prevalence is not None or self.pilot is not None:
            return
        if "prevalence" in reads and prior_of(options) is None:
            raise ValueError("This measure depends on the prevalence. Add that to the expected rates.")
        sized = {group for group in GROUPS if options.get(f"{group}_n") is not None}
        groups = reads & {*GROUPS}
        is_split = (len(groups) > 1 or options.get("n") is not None) and not groups <= sized
        if is_split and options.get("diseased_share") is None:
            raise ValueError(
                "Nothing says what share of the patients will be diseased. Add the prevalence to the expected rates, "
                f"or give {option('diseased_share', flag='--set diseased_share=P')}."
            )


def take_rates(expected: ExpectedRates | None, options: Mapping[str, Any]) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The true rates, which a call may give in place of expected or counted ones; and the call's other options."""
    names = RATE_OF.values() if expected is None else RATE_WORDS.keys()
    given = {name: checked_rate(name, options[name]) for name in names if options.get(name) is not None}
    others = {name: value for name, value in options.items() if name not in names}
    if expected is None:
        return given, others
    if given and expected.pilot is not None:
        raise ValueError(f"{next(iter(given))} follows from the pilot. Leave it out, or plan from expected rates.")
    return {**expected.rates, **given}, others


def is_paired(rates: Mapping[str, Any]) -> bool:
    return bool(rates.keys() & RATE_WORDS.keys() - {"se", "sp"})


def _check_pilot(comparison: "Comparison") -> None:
    """Refuse a comparison that is not one table of independent pairs."""
    instead = "Give what you expect of the two tests, with dx.from_rates, instead."
    if comparison.pairs is None:
        raise ValueError(
            f"A comparison is planned from two tests on the same patients, counted at their thresholds. {instead}"
        )
    if comparison.pairs.ndim > 2 or comparison.shape or not comparison.as_measured:
        raise ValueError("This comparison has axes or another assay. Plan from one of a single pair of thresholds.")
    for request in comparison.requests:
        setting = request.grid.setting()
        if request.grid.study.design is not None or setting.assay.u_cal_percent or setting.assay.u_cal_absolute:
            raise ValueError(
                f"A comparison is planned for independent patients and without a calibration's error. {instead}"
            )


def from_rates(
    *,
    se: ArrayLike | None = None,
    sp: ArrayLike | None = None,
    prevalence: float | None = None,
    se_2: ArrayLike | None = None,
    sp_2: ArrayLike | None = None,
    se_discordant: ArrayLike | None = None,
    sp_discordant: ArrayLike | None = None,
    measurand: str | None = None,
) -> ExpectedRates:
    """What you expect of a test, for `dx.design.power` and `sample_size`. An array of rates is an axis.

    Args:
        se: The expected sensitivity. Give only the rates that the measures need.
        sp: The expected specificity.
        prevalence: The share of diseased among patients as they come.
        se_2: To plan a comparison on the same patients, the second test's sensitivity.
        sp_2: Its specificity.
        se_discordant: The share of the diseased in whom the two tests disagree.
        sp_discordant: That of the nondiseased.
        measurand: The test's name, for titles.
    """
    given = dict(zip(RATE_WORDS, (se, sp, se_2, sp_2, se_discordant, sp_discordant), strict=True))
    rates = {name: checked_rate(name, rate) for name, rate in given.items() if rate is not None}
    if not rates.keys() & {"se", "sp"}:
        raise ValueError("No rate was given. Give se, sp or both, such as se=0.95.")
    if prevalence is not None:
        prevalence = checks.number("prevalence", checks.probability("prevalence", prevalence))
    return ExpectedRates(rates, prevalence, measurand)
