"""The uncertain inputs of `dx.propagate` (JCGM 100, section 4), and their correlations."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from scipy.sparse.csgraph import connected_components

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount, check_amount, check_dof
from dxunc.model.assay import U_REMEDY

DIVISORS = {"normal": 1.0, "rectangular": math.sqrt(3), "triangular": math.sqrt(6), "arcsine": math.sqrt(2)}
"""What a half-width is divided by to give a standard uncertainty."""

_OTHER_NAMES = {
    "normal": ("gaussian", "gauss", "norm", "n", "normale", "gaussienne", "gaussiana", "normaal"),
    "rectangular": (
        "uniform",
        "rectangle",
        "rect",
        "r",
        "square",
        "flat",
        "uniforme",
        "rectangulaire",
        "rechteck",
        "gleich",
    ),
    "triangular": ("triangle", "tri", "triang", "simpson", "triangulaire", "dreieck", "dreiecks"),
    "arcsine": ("ushaped", "ushape", "arcsin", "arcsinus", "uförmig"),
}


def distribution_of(name: str) -> str:
    """One of `DIVISORS`, from any of its usual names. A near name is not offered: "lognormal" is not "normal"."""
    key = re.sub(r"[\W_]|distribution|verteilung", "", str(name).casefold())
    for shape, others in _OTHER_NAMES.items():
        if key in (shape, *others):
            return shape
    raise ValueError(
        f"Unknown distribution {checks.short_repr(name)}. Choose from: normal (Gaussian), rectangular (uniform), "
        "triangular, arcsine (U-shaped). For Student's t give normal with its dof, and for any other give normal "
        "with its standard uncertainty."
    )


def _size(name: str, size: float | Amount, value: float) -> float:
    if isinstance(size, Amount):
        return check_amount(name, size).at(value).absolute
    return checks.number(name, size, least=0, remedy=U_REMEDY)


def _unmasked(readings: Mapping[str, ArrayLike]) -> Mapping[str, ArrayLike]:
    """Readings that were taken together, without those where any is masked."""
    indexes = [own.index for own in readings.values() if isinstance(own, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError("Joint readings are Series with different indexes. Take them from one DataFrame.")
    masks = [np.ma.getmaskarray(own) for own in readings.values() if isinstance(own, np.ma.MaskedArray)]
    if not masks or {np.shape(own) for own in readings.values()} != {masks[0].shape[:1]}:
        return readings
    return {name: np.asarray(own)[~np.any(masks, axis=0)] for name, own in readings.items()}


@dataclass(frozen=True, init=False)
class Input:
    """A value with its standard uncertainty `u`, in the value's unit or as `dx.lab.percent(...)`."""

    value: float
    u: float
    dof: float
    distribution: str
    series: tuple[object, Floats] | None = field(repr=False, compare=False)  # see `joint`
    trials: float | None = field(default=None, repr=False)  # see `counted`

    def __init__(
        self, value: float, u: float | Amount = 0.0, dof: float | None = None, distribution: str = "normal"
    ) -> None:
        value = checks.number("value", value)
        self.__dict__.update(
            value=value,
            u=_size("u", u, value),
            dof=check_dof(u.dof if dof is None and isinstance(u, Amount) else dof),
            distribution=distribution_of(distribution),
            series=None,
        )

    @classmethod
    def within(cls, distribution: str, value: float, half_width: float | Amount, dof: float | None = None) -> Input:
        """Type B: limits of ± half_width, with the named distribution between them."""
        divisor = DIVISORS[distribution_of(distribution)]
        return cls(value, _size("half_width", half_width, value) / divisor, dof, distribution)

    @classmethod
    def rectangular(cls, value: float, half_width: float | Amount, dof: float | None = None) -> Input:
        return cls.within("rectangular", value, half_width, dof)

    @classmethod
    def triangular(cls, value: float, half_width: float | Amount, dof: float | None = None) -> Input:
        return cls.within("triangular", value, half_width, dof)

    @classmethod
    def arcsine(cls, value: float, half_width: float | Amount, dof: float | None = None) -> Input:
        return cls.within("arcsine", value, half_width, dof)

    @classmethod
    def expanded(
        cls,
        value: float,
        expanded: float | Amount,
        k: float | None = None,
        *,
        level: float | None = None,
        dof: float | None = None,
    ) -> Input:
        """Type B: a certificate's expanded uncertainty, with its coverage factor or its level."""
        if (k is None) == (level is None):
            raise ValueError("An expanded uncertainty needs either its coverage factor k or its level.")
        if k is None:
            k = special.stdtrit(check_dof(dof), (1 + checks.level(level)) / 2)
        return cls(value, _size("expanded", expanded, value) / checks.number("k", k, above=0), dof)

    @classmethod
    def counted(cls, successes: int, trials: int) -> Input:
        """A proportion. Its u is the binomial one; limits and draws follow Wilson's score, so 179 of 179 can fall."""
        n = checks.whole("trials", trials, 1)
        rate = checks.whole("successes", successes, 0, n) / n
        made = cls(rate, math.sqrt(rate * (1 - rate) / n))
        made.__dict__["trials"] = float(n)
        return made

    @classmethod
    def readings(cls, values: ArrayLike) -> Input:
        """Type A: the mean of repeated readings, with u = SD / sqrt(n) and n - 1 degrees of freedom."""
        x = checks.vector("values", _unmasked({"values": values})["values"], 2, "readings")
        return cls(x.mean(), x.std(ddof=1) / math.sqrt(x.size), x.size - 1)

    @classmethod
    def joint(cls, **readings: ArrayLike) -> dict[str, Input]:
        """Type A inputs that were read together. They carry their correlations, and count as one estimate."""
        arrays = {name: checks.vector(name, values, 2, "readings") for name, values in _unmasked(readings).items()}
        if len({x.size for x in arrays.values()}) > 1:
            sizes = ", ".join(f"{name} {x.size}" for name, x in arrays.items())
            raise ValueError(f"Joint readings must be equally many, but there are: {sizes}.")
        token, inputs = object(), {name: cls.readings(x) for name, x in arrays.items()}
        for name, x in arrays.items():
            inputs[name].__dict__["series"] = token, (x - x.mean()) / (np.linalg.norm(x - x.mean()) or 1)
        return inputs


InputLike = Input | float | tuple[float, float | Amount] | tuple[float, float | Amount, float | None]
Correlations = Mapping[tuple[str, str], float] | ArrayLike


def as_input(name: str, given: InputLike) -> Input:
    """An `Input`, a (value, u) or (value, u, dof) tuple, or an exact number."""
    try:
        return given if isinstance(given, Input) else Input(*given) if isinstance(given, tuple) else Input(given)
    except (TypeError, ValueError) as error:
        raise type(error)(f"Input {name!r}: {error}") from None


class Block(NamedTuple):
    """Inputs that are correlated with each other, a square root of their correlations, and their dof."""

    names: list[str]
    root: Floats
    dof: float


def _matrix(inputs: Mapping[str, Input], correlations: Correlations | None) -> Floats:
    names = list(inputs)
    if correlations is not None and not isinstance(correlations, Mapping):
        matrix = checks.in_range("correlations", correlations).copy()
        if matrix.shape != (len(names),) * 2 or not (
            np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
        ):
            raise ValueError(
                f"correlations must be a symmetric matrix over {', '.join(names)}, with 1 on its diagonal."
            )
        return matrix
    matrix = np.eye(len(names))
    for i, a in enumerate(inputs.values()):
        for j, b in enumerate(inputs.values()):
            if i != j and a.series and b.series and a.series[0] is b.series[0]:
                matrix[i, j] = a.series[1] @ b.series[1]
    correlations = correlations or {}
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(f"correlations has the key {pair!r}. Give two inputs' names, as in {{('a', 'b'): 0.5}}.")
        if correlations.get(pair[::-1], value) != value:
            raise ValueError(f"correlations gives {pair!r} two values. Keep one.")
        i, j = (names.index(checks.choice("input in correlations", name, names)) for name in pair)
        matrix[i, j] = matrix[j, i] = checks.number(f"The correlation of {pair!r}", value)
    return matrix


def blocks(inputs: Mapping[str, Input], correlations: Correlations | None) -> list[Block]:
    """Independent sets of the uncertain inputs. A set takes the fewest degrees of freedom in it."""
    matrix = _matrix(inputs, correlations)
    if (largest := abs(matrix).max()) > 1 + 1e-12:
        raise ValueError(f"correlations holds {largest:g} in size, but a correlation lies between -1 and 1.")
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        raise ValueError(
            f"correlations is not positive semi-definite (an eigenvalue is {smallest:.3g}), so no inputs can have "
            "them all. Check their signs and sizes."
        )
    uncertain = [own.u > 0 for own in inputs.values()]
    names, matrix = [name for name, own in inputs.items() if own.u > 0], matrix[np.ix_(uncertain, uncertain)]
    series = np.array([(inputs[name].series or [name])[0] for name in names], object)
    count, membership = connected_components((matrix != 0) | np.equal.outer(series, series)) if names else (0, [])
    found = []
    for index in (np.flatnonzero(membership == number) for number in range(count)):
        sizes, vectors = np.linalg.eigh(matrix[np.ix_(index, index)])
        members = [names[i] for i in index]
        root = vectors * np.sqrt(np.where(sizes > 1e-14, sizes, 0))
        found.append(Block(members, root, min(inputs[name].dof for name in members)))
    return found
