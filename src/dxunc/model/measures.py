"""The measures, each written once as a pure function (TR28, table 3; TR26, section 2.1.1).

They are arranged so that neither a value nor its derivative subtracts two nearly equal numbers.
"""

import difflib
import math
import pickle
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import SupportsIndex

import jax
import jax.numpy as jnp
from jax import Array

from dxunc import checks
from dxunc.model.arguments import Argument, Evidence, Function, Rates, WithParameters
from dxunc.propagation.autodiff import Real, hypot

UNIT = (0.0, 1.0)
SIGNED = (-1.0, 1.0)
RATIO = (0.0, math.inf)


@dataclass(frozen=True)
class Measure:
    """A function of `Rates` (or of `Evidence`, for `dx.posterior`) with a name, a label and bounds.

    The function's further arguments are its parameters, which a call gives by name.
    The published interval is clipped to the bounds; the calibrated one takes its scale from them,
    logit instead of probit if `logit` is set. `complement` may give the upper bound less the value,
    for a measure that comes too close to that bound to subtract.
    """

    function: Function
    name: str = ""
    label: str = ""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    complement: Function | None = None
    logit: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"A measure needs a function of p, but got {checks.short_repr(self.function)}.")
        try:
            low, high = self.bounds
            bounds = (-math.inf if low is None else float(low), math.inf if high is None else float(high))
        except (TypeError, ValueError):
            bounds = (math.nan, math.nan)
        if not bounds[0] < bounds[1]:
            raise ValueError(f"bounds must be (lowest, highest), such as (0, 1), but is {self.bounds!r}.")
        inner = getattr(self.function, "func", self.function)
        name = self.name or getattr(inner, "__name__", type(inner).__name__)
        for field, value in (("name", name), ("label", self.label or name), ("bounds", bounds)):
            object.__setattr__(self, field, value)

    def __call__(self, p: Argument, **parameters: Real) -> Real:
        return self.function(p, **parameters)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """A built-in measure pickles by its name, and a lambda by its code, so that results cross between processes."""
        if any(known.get(self.name) is self for known in KNOWN.values()):
            return _built_in, (self.name,)
        import cloudpickle

        return _unpickled, (cloudpickle.dumps((type(self), vars(self))),)


class Provided(Measure):
    """A built-in measure of another question than the two verbs. It has no parameter, and is known by its name."""


def _unpickled(pickled: bytes) -> Measure:
    kind, state = pickle.loads(pickled)
    measure: Measure = object.__new__(kind)
    vars(measure).update(state)
    return measure


def _built_in(name: str) -> Measure:
    return KNOWN[verb_of(name)][name]


def is_built_in(verb: str, measure: Measure) -> bool:
    return isinstance(measure, Provided) or KNOWN[verb].get(measure.name) is measure


def is_built_into_a_verb(measure: Measure) -> bool:
    return any(is_built_in(verb, measure) for verb in KNOWN)


@jax.jit  # so that it is traced once
def share(part: Array, rest: Array) -> Array:
    """part / (part + rest), from the smaller of the two so that the derivative keeps its digits."""
    minor = part < rest
    smaller = jnp.where(minor, part, rest) / (part + rest)
    return jnp.where(minor, smaller, 1 - smaller)


def _proportion(name: str, label: str, split: Callable[..., tuple[Array, Array]], logit: bool = False) -> Measure:
    """The measure a / (a + b), where `split` gives a and b."""
    return Measure(lambda p: share(*split(p)), name, label, UNIT, lambda p: share(*split(p)[::-1]), logit)


def _youden(p: Rates) -> Array:
    return jnp.where(p.se < p.sp, p.se - p.fpr, p.sp - p.fnr)


def _errors(p: Rates) -> Array:
    return p.fnr + p.fpr


def _margins(p: Rates) -> tuple[Array, Array]:
    """Positive results per diseased person, and negative results per nondiseased person."""
    odds = p.prevalence / (1 - p.prevalence)
    return p.se + p.fpr / odds, p.sp + p.fnr * odds


def _matthews(p: Rates) -> Array:
    positive, negative = _margins(p)
    return _youden(p) / jnp.sqrt(positive * negative)


def _kappa(p: Rates) -> Array:
    positive, negative = _margins(p)
    return 2 * _youden(p) / (positive + negative)


def _pabak(p: Rates) -> Array:
    """2 ODA - 1."""
    return _youden(p) + (2 * p.prevalence - 1) * jnp.where(p.se > p.fpr, p.fpr - p.fnr, p.se - p.sp)


def _net_benefit(p: Rates, risk: Array) -> Array:
    """True positives per person, less the false ones weighed by the odds of the risk at which one would treat."""
    return p.tp - p.fp * (risk / (1 - risk))


def _odds(p: Evidence) -> tuple[Array, Array]:
    """The posterior odds as a pair whose larger member is 1."""
    log_odds = p.log_odds
    against = log_odds < 0
    small = jnp.exp(jnp.where(against, log_odds, -log_odds))
    return jnp.where(against, small, 1), jnp.where(against, 1, small)


PUBLISHED = (
    Measure(lambda p: p.se, "Se", "Sensitivity", UNIT, lambda p: p.fnr),
    Measure(lambda p: p.sp, "Sp", "Specificity", UNIT, lambda p: p.fpr),
    _proportion("ODA", "Overall diagnostic accuracy", lambda p: (p.tp + p.tn, p.fp + p.fn)),
    _proportion("PPV", "Positive predictive value", lambda p: (p.tp, p.fp)),
    _proportion("NPV", "Negative predictive value", lambda p: (p.tn, p.fn)),
    Measure(lambda p: (p.se * p.sp) / (p.fnr * p.fpr), "DOR", "Diagnostic odds ratio", RATIO),
    Measure(lambda p: p.se / p.fpr, "LR+", "Positive likelihood ratio", RATIO),
    Measure(lambda p: p.fnr / p.sp, "LR-", "Negative likelihood ratio", RATIO),
    Measure(_youden, "J", "Youden's index", SIGNED, _errors),
    Measure(lambda p: hypot(p.fnr, p.fpr), "ED", "Euclidean distance", (0.0, math.sqrt(2))),
    Measure(lambda p: p.se * p.sp, "CZ", "Concordance probability", UNIT, lambda p: p.fnr + p.se * p.fpr),
)
FURTHER = (
    Measure(lambda p: (p.se + p.sp) / 2, "BA", "Balanced accuracy", UNIT, lambda p: _errors(p) / 2),
    _proportion("F1", "F1 score", lambda p: (2 * p.tp, p.fp + p.fn)),
    Measure(_matthews, "MCC", "Matthews correlation", SIGNED),
    Measure(_kappa, "kappa", "Cohen's kappa", SIGNED),
    Measure(_pabak, "PABAK", "Prevalence- and bias-adjusted kappa", SIGNED, lambda p: 2 * (p.fp + p.fn)),
    Measure(lambda p: p.se / jnp.sqrt(_margins(p)[0]), "FM", "Fowlkes-Mallows index", UNIT),
)
POSTERIORS = (
    _proportion("posterior", "Posterior probability of disease", _odds, logit=True),
    _proportion("posterior_no_disease", "Posterior probability of no disease", lambda p: _odds(p)[::-1], True),
    Measure(lambda p: jnp.exp(p.log_likelihood_ratio), "LR", "Likelihood ratio of the result", RATIO),
)
BUILT_IN = {
    "accuracy": {measure.name: measure for measure in PUBLISHED + FURTHER},
    "posterior": {measure.name: measure for measure in POSTERIORS},
}
"""The measures that need no parameter, by verb."""

NET_BENEFIT = Measure(WithParameters(_net_benefit, ("risk",)), "NB", "Net benefit")
"""Vickers and Elkin, Med. Decis. Making 26, 2006."""

KNOWN = {**BUILT_IN, "accuracy": BUILT_IN["accuracy"] | {"NB": NET_BENEFIT}}
_SHORT = {
    "accuracy": "ODA",
    "diagnostic accuracy": "ODA",
    "youden": "J",
    "youden index": "J",
    "posterior probability": "posterior",
    "likelihood ratio": "LR",
}
MeasureLike = str | Measure | Function
Measures = MeasureLike | Iterable[MeasureLike] | None


def _words(name: str) -> str:
    return " ".join(re.split(r"[\s_-]+", name.casefold().replace("'", "").replace("\u2019", "").strip()))


_SPELT_OUT = _SHORT | {_words(measure.label): measure.name for known in KNOWN.values() for measure in known.values()}


def symbol(name: str) -> str:
    """The symbol of a built-in measure that is spelt out, such as "sensitivity". Any other name stays as it is."""
    return _SPELT_OUT.get(_words(name), name) if isinstance(name, str) else name


def _known(name: str, known: Collection[str]) -> str:
    """The symbol for a name, or an error that suggests symbols and, for a long name, their words."""
    if symbol(name) not in known:
        words = [spelt for spelt, short in _SPELT_OUT.items() if short in known]
        near = difflib.get_close_matches(_words(name), words, 1, 0.8) if len(name) > 5 else []
        raise ValueError(checks.unknown("measure", name, [*known, *near]))
    return symbol(name)


def select(verb: str, measures: Measures) -> tuple[Measure, ...]:
    """Turn names and plain functions into measures. "all" stands for every built-in one that needs no parameter."""
    if measures is None:
        return PUBLISHED if verb == "accuracy" else POSTERIORS[:1]
    known = KNOWN[verb]
    chosen: list[Measure] = []
    for item in measures if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]:
        if item == "all":
            chosen.extend(BUILT_IN[verb].values())
        elif isinstance(item, str):
            chosen.append(known[_known(item, known)])
        else:
            chosen.append(item if isinstance(item, Measure) else Measure(item))
    names = [measure.name for measure in chosen]
    if not names:
        raise ValueError(f"measures is empty. Name at least one of: {', '.join(known)}.")
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"measures holds {name!r} twice. Drop one, or name it: dx.Measure(f, name=...).")
    return tuple(chosen)


def verb_of(measure: MeasureLike) -> str:
    """The verb that computes a measure. A user's function counts as an accuracy measure."""
    if isinstance(measure, str):
        measure = _known(measure, [*KNOWN["accuracy"], *KNOWN["posterior"]])
    return "posterior" if measure in POSTERIORS or measure in BUILT_IN["posterior"] else "accuracy"
