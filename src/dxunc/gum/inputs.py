"""The uncertain inputs of `dx.propagate` (JCGM 100, section 4), and their correlations."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid.recycle import SMALLEST_BYTES, Pool
from dxunc.gum.amount import U_REMEDY, Amount, check_amount, check_dof
from dxunc.model.attributes import is_traced

Size = ArrayLike | Amount
_POOL = Pool()

DIVISORS = {"normal": 1.0, "rectangular": math.sqrt(3), "triangular": math.sqrt(6), "arcsine": math.sqrt(2)}
"""What a half-width is divided by to give a standard uncertainty."""

_OTHER_NAMES = {
    "normal": "gaussian gauss norm n normale gaussienne gaussiana normaal",
    "rectangular": "uniform rectangle rect r square flat uniforme rectangulaire rechteck gleich",
    "triangular": "triangle tri triang simpson triangulaire dreieck dreiecks",
    "arcsine": "ushaped ushape arcsin arcsinus uförmig",
}


def distribution_of(name: str) -> str:
    """One of `DIVISORS`, from any of its usual names. A near name is not offered: "lognormal" is not "normal"."""
    key = re.sub(r"[\W_]|distribution|verteilung", "", str(name).casefold())
    for shape, others in _OTHER_NAMES.items():
        if key in (shape, *others.split()):
            return shape
    raise ValueError(
        f"Unknown distribution {checks.short_repr(name)}. Choose from: normal (Gaussian), rectangular (uniform), "
        "triangular, arcsine (U-shaped). For Student's t give normal with its dof, and for any other give normal "
        "with its standard uncertainty."
    )


def _aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array that starts on a multiple of 64 bytes, which XLA on a CPU reads without a copy of its own.

    Fresh memory costs more to touch than to fill, so a large one takes that of an input that is no longer in use.
    """
    size = math.prod(shape)
    memory: Any = _POOL.take(jax.ShapeDtypeStruct(shape, np.float64), "cpu")
    if memory is None:
        memory = np.empty(size + 7)
        memory = memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(shape)
    if memory.nbytes < SMALLEST_BYTES:
        return memory
    array = np.asarray(memory.data)  # every slice has this one as its base, and so keeps it alive
    _POOL.give([(memory, array)])
    _POOL.settle({shape})
    return array


def _numbers(name: str, given: Any, least: float | None = None, remedy: str = "") -> Any:
    """A float, or a copy of an array, in which NaN stands for a missing number. A traced value is left as it is."""
    if is_traced(given):
        return given
    if isinstance(given, pd.Series) and (given.dtype.kind in "biuf"):
        given = given.to_numpy(float, na_value=np.nan)
    elif isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    array = np.asarray(given)
    array = array if array.dtype.kind == "b" else checks.numbers(name, given)  # such as a patient's sex
    if not array.ndim:
        return checks.number(name, float(array), least=least, remedy=remedy)
    if not array.size:
        raise ValueError(f"{name} is empty. Give at least one number.")
    copy = _aligned(array.shape)
    copy[...] = array
    if np.isinf(copy).any() or (least is not None and np.fmin.reduce(copy, None) < least):
        checks.in_range(name, copy[~np.isnan(copy)], least=least, remedy=remedy)
    return copy


def _size(name: str, size: Size, value: Any) -> Any:
    """An uncertainty in the unit of the value."""
    if not isinstance(size, Amount):
        return _numbers(name, size, least=0, remedy=U_REMEDY)
    if not check_amount(name, size).is_relative:
        return size.absolute
    return size.at(value).absolute if isinstance(value, float) else size.fraction * abs(value)


def _common_index(columns: Iterable[object]) -> pd.Index | None:
    """Arrays are matched by position, so Series among them must be in one order."""
    indexes = [column.index for column in columns if isinstance(column, pd.Series | Input) and column.index is not None]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError("The inputs are Series with different indexes. Take them from one DataFrame.")
    return indexes[0] if indexes else None


def _joint_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        named = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"The shapes do not broadcast together: {named}. Give arrays of one length.") from None


def _unmasked(readings: Mapping[str, ArrayLike]) -> Mapping[str, ArrayLike]:
    """Readings that were taken together, without those where any is masked."""
    _common_index(readings.values())
    masks = [np.ma.getmaskarray(series) for series in readings.values() if isinstance(series, np.ma.MaskedArray)]
    if not masks or {np.shape(series) for series in readings.values()} != {masks[0].shape[:1]}:
        return readings
    return {name: np.asarray(series)[~np.any(masks, axis=0)] for name, series in readings.items()}


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, init=False)
class Input:
    """A value with its standard uncertainty `u`, in the value's unit or as `dx.lab.percent(...)`.

    For `dx.propagate` both may be arrays, such as one result for each patient, with NaN where one is missing.
    """

    value: Any  # a float, or an array
    u: Any
    dof: float
    distribution: str
    series: tuple[object, tuple[float, ...]] | None = field(repr=False, compare=False)  # see `joint`
    trials: Any = field(default=None, repr=False)  # see `counted`
    index: pd.Index | None = field(default=None, repr=False, compare=False)  # if it was made of Series
    fraction: Any = field(default=None, repr=False, compare=False)  # an array's relative u, if it was given so

    def __init__(self, value: ArrayLike, u: Size = 0.0, dof: float | None = None, distribution: str = "normal") -> None:
        numbers = _numbers("value", value)
        if isinstance(u, Amount) and check_amount("u", u).is_relative and np.ndim(numbers):
            self.__dict__["fraction"] = u.fraction
        else:
            self.__dict__["u"] = _size("u", u, numbers)
        self.__dict__.update(
            value=numbers,
            dof=check_dof(u.dof if dof is None and isinstance(u, Amount) else dof),
            distribution=distribution_of(distribution),
            series=None,
            index=_common_index([value, u]),
        )
        _ = self.shape  # refuses arrays that do not go together

    def __getattr__(self, name: str) -> Any:
        """An array's relative u is worked out when it is read, which inside a compiled loop costs no memory."""
        if name == "u" and self.fraction is not None:
            return self.fraction * abs(self.value)
        raise AttributeError(f"'Input' object has no attribute {name!r}")

    @property
    def _stated(self) -> Any:
        return self.u if self.fraction is None else self.fraction

    @property
    def shape(self) -> tuple[int, ...]:
        return _joint_shape({"value": np.shape(self.value), "u": np.shape(self._stated)})

    @property
    def is_uncertain(self) -> bool:
        return is_traced(self._stated) or self.trials is not None or bool(np.any(self._stated))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        static = self.dof, self.distribution, self.series, self.fraction is None
        return (self.value, self._stated, self.trials), static

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: tuple[Any, ...]) -> Input:
        made = object.__new__(cls)
        (*settings, is_absolute) = static
        names = "value", "u" if is_absolute else "fraction", "trials", "dof", "distribution", "series"
        made.__dict__.update(zip(names, (*leaves, *settings), strict=True))
        return made

    @classmethod
    def within(cls, distribution: str, value: ArrayLike, half_width: Size, dof: float | None = None) -> Input:
        """Type B: limits of ± half_width, with the named distribution between them."""
        _common_index([value, half_width])
        size = _size("half_width", half_width, _numbers("value", value))
        return cls(value, size / DIVISORS[distribution_of(distribution)], dof, distribution)

    @classmethod
    def rectangular(cls, value: ArrayLike, half_width: Size, dof: float | None = None) -> Input:
        return cls.within("rectangular", value, half_width, dof)

    @classmethod
    def triangular(cls, value: ArrayLike, half_width: Size, dof: float | None = None) -> Input:
        return cls.within("triangular", value, half_width, dof)

    @classmethod
    def arcsine(cls, value: ArrayLike, half_width: Size, dof: float | None = None) -> Input:
        return cls.within("arcsine", value, half_width, dof)

    @classmethod
    def expanded(
        cls,
        value: ArrayLike,
        expanded: Size,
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
        _common_index([value, expanded])
        return cls(value, _size("expanded", expanded, _numbers("value", value)) / checks.number("k", k, above=0), dof)

    @classmethod
    def counted(cls, successes: ArrayLike, trials: ArrayLike) -> Input:
        """A proportion. Its u is the binomial one; limits and draws follow Wilson's score, so 179 of 179 can fall."""
        x = _numbers("successes", successes, least=0)
        n = _numbers("trials", trials, least=1)
        _joint_shape({"successes": np.shape(x), "trials": np.shape(n)})
        if not (is_traced(x) or is_traced(n)) and np.any((x > n) | (x % 1 > 0) | (n % 1 > 0)):
            raise ValueError(
                f"successes is {checks.short_repr(successes)} and trials is {checks.short_repr(trials)}. Give whole "
                "numbers with the successes first, as in counted(178, 179)."
            )
        made = cls(x / n, (x * (n - x) / n**3) ** 0.5)
        made.__dict__.update(trials=n, index=_common_index([successes, trials]))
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
        token = object()
        inputs = {name: cls.readings(x) for name, x in arrays.items()}
        for name, x in arrays.items():
            inputs[name].__dict__["series"] = token, tuple((x - x.mean()) / (np.linalg.norm(x - x.mean()) or 1))
        return inputs


InputLike = Input | ArrayLike | tuple[ArrayLike, Size] | tuple[ArrayLike, Size, float | None]
Correlations = Mapping[tuple[str, str], float] | ArrayLike


def as_inputs(given: Mapping[str, Any]) -> dict[str, Input]:
    """Each is an `Input`, a (value, u) or (value, u, dof) tuple, or an exact number or array."""
    if not given:
        raise ValueError("propagate has no inputs. Give them by name, as in x=dx.Input(1.0, u=0.1).")
    inputs = {}
    for name, stated in given.items():
        try:
            inputs[name] = (
                stated if isinstance(stated, Input) else Input(*stated) if isinstance(stated, tuple) else Input(stated)
            )
        except (TypeError, ValueError) as error:
            raise type(error)(f"Input {name!r}: {error}") from None
    _common_index(inputs.values())
    shape_of(inputs)
    return inputs


def shape_of(inputs: Mapping[str, Input]) -> tuple[int, ...]:
    return _joint_shape({name: given.shape for name, given in inputs.items()})


class Correlated(NamedTuple):
    """Inputs that are correlated with each other, a square root of their correlations, and their dof."""

    names: list[str]
    root: Floats
    dof: float


def _matrix(inputs: Mapping[str, Input], correlations: Correlations | None) -> Floats:
    names = list(inputs)
    if correlations is not None and not isinstance(correlations, Mapping):
        matrix = checks.in_range("correlations", correlations).copy()
        is_square = matrix.shape == (len(names),) * 2
        listed = ", ".join(names)
        if not (is_square and np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
            raise ValueError(f"correlations must be a symmetric matrix over {listed}, with 1 on its diagonal.")
        return matrix
    matrix = np.eye(len(names))
    for (i, a), (j, b) in itertools.permutations(enumerate(inputs.values()), 2):
        if a.series and b.series and a.series[0] is b.series[0]:  # readings that were taken together
            matrix[i, j] = np.dot(a.series[1], b.series[1])
    correlations = correlations or {}
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(f"correlations has the key {pair!r}. Give two inputs' names, as in {{('a', 'b'): 0.5}}.")
        if correlations.get(pair[::-1], value) != value:
            raise ValueError(f"correlations gives {pair!r} two values. Keep one.")
        i, j = (names.index(checks.choice("input in correlations", name, names)) for name in pair)
        matrix[i, j] = matrix[j, i] = checks.number(f"The correlation of {pair!r}", value)
    return matrix


def correlated_sets(inputs: Mapping[str, Input], correlations: Correlations | None) -> list[Correlated]:
    """Independent sets of the uncertain inputs. A set takes the fewest degrees of freedom in it."""
    matrix = _matrix(inputs, correlations)
    if (largest := abs(matrix).max()) > 1 + 1e-12:
        raise ValueError(f"correlations holds {largest:g} in size, but a correlation lies between -1 and 1.")
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        raise ValueError(
            f"correlations is not positive semi-definite (an eigenvalue is {smallest:.3g}), so no inputs can have "
            "them all. Check their signs and sizes."
        )
    uncertain = [given.is_uncertain for given in inputs.values()]
    names = list(itertools.compress(inputs, uncertain))
    matrix = matrix[np.ix_(uncertain, uncertain)]
    series = np.array([(inputs[name].series or [name])[0] for name in names], object)
    linked = (matrix != 0) | np.equal.outer(series, series)
    count, membership = scipy.sparse.csgraph.connected_components(linked) if names else (0, [])
    sets = []
    for index in (np.flatnonzero(membership == number) for number in range(count)):
        sizes, vectors = np.linalg.eigh(matrix[np.ix_(index, index)])
        members = [names[i] for i in index]
        root = vectors * np.sqrt(np.where(sizes > 1e-14, sizes, 0))
        sets.append(Correlated(members, root, min(inputs[name].dof for name in members)))
    return sets
