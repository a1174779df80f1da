"""One quantity's estimate with its uncertainty, as NumPy arrays."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc.checks import Floats
from dxunc.results.fields import FIELDS
from dxunc.text import rounding
from dxunc.text.rounding import Rounding, degrees
from dxunc.text.wording import option

if TYPE_CHECKING:
    import pandas as pd

    from dxunc.model.measures import Measure
    from dxunc.propagation.intervals import Fields


_OWN_FORMATS: dict[str, Callable[[float], str]] = {
    "dof": degrees,
    "clipped": lambda flag: "yes" if flag else "no",
    "coverage_factor": "{:.3f}".format,
    "invalid_draws": "{:,.0f}".format,
}


class Quantity(NamedTuple):
    """What an estimate is of, if that is not a measure: an area, a threshold, a calculated result."""

    name: str
    bounds: tuple[float, float] = (-math.inf, math.inf)


class FieldNotAskedForError(ValueError, AttributeError):
    """A field was read that `fields=` had left out."""


class Point(np.ndarray):
    """The array of a single point. It is a plain NumPy array in all but that `round` works on it."""

    def __round__(self, digits: int | None = None) -> float | Floats:
        return np.asarray(self, float).round(digits or 0) if self.ndim else round(float(self), digits)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))


def roundable(array: Floats) -> Floats:
    array = np.asarray(array)
    return array if array.ndim else array.view(Point)


def read_only(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """The values in the grid's shape, without a copy."""
    array = np.asarray(values)
    return roundable(array if array.shape == shape and not array.flags.writeable else np.broadcast_to(array, shape))


class _Computed(Mapping[str, Floats]):
    """Fields in the grid's shape. One that lies on a GPU is copied when it is first read."""

    def __init__(self, arrays: Mapping[str, ArrayLike], shape: tuple[int, ...]) -> None:
        self._arrays = dict(arrays)
        self.shape = tuple(shape)

    def __getitem__(self, name: str) -> Floats:
        self._arrays[name] = array = read_only(self._arrays[name], self.shape)
        return array

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


def _no_budget() -> NoReturn:
    raise TypeError("This estimate has no budget.")


class _Field:
    """One of the seven fields as an attribute of an estimate, which refuses it unless it was asked for."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, estimate: "Estimate", owner: type) -> Floats:
        if estimate is None:
            raise AttributeError(self.name)
        if self.name not in estimate.fields:
            raise FieldNotAskedForError(
                f"{self.name} of {estimate.measure.name} was not asked for: this result has "
                f"{', '.join(estimate.fields) or 'no field'}. Add {self.name!r} to {option('fields', flag='--field')}, "
                "or leave that out to get all seven."
            )
        return estimate.computed[self.name]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The seven fields of one measure, each a read-only float64 array of the grid's shape.

    `fields` names those that may be read: all, unless the verb was asked for fewer. A Monte Carlo estimate also has
    `numerical_error`, the standard error of each field from the finite number of draws, and `invalid_draws`, the
    number of draws that gave no value.

    Attributes:
        value: The estimate itself.
        u_sampling: The standard uncertainty that comes from the sizes of the groups.
        u_measurement: That which comes from the assay.
        u_combined: That from both.
        dof: The effective degrees of freedom of `u_combined`.
        lower: The lower limit of the interval.
        upper: Its upper limit.
    """

    value = _Field()
    u_sampling = _Field()
    u_measurement = _Field()
    u_combined = _Field()
    dof = _Field()
    lower = _Field()
    upper = _Field()

    computed: _Computed  # on a small grid more than were asked for, which rounding and doubts use
    fields: tuple[str, ...]
    measure: "Measure"  # or a Quantity
    level: float
    method: str
    _budget: Callable[[], "pd.DataFrame"]
    numerical_error: "Fields[Floats] | None" = None
    invalid_draws: Floats | None = None

    @classmethod
    def of(
        cls,
        arrays: Mapping[str, ArrayLike],
        measure: "Measure | Quantity",
        level: float,
        method: str,
        shape: tuple[int, ...],
        budget: Callable[[], "pd.DataFrame"] | None = None,
        fields: Iterable[str] | None = None,
        numerical_error: "Fields[Floats] | None" = None,
        invalid_draws: Floats | None = None,
    ) -> Self:
        """The estimate of some or all fields, broadcast to the shape. Only `fields` may be read, by default all."""
        computed = _Computed(arrays, shape)
        asked = set(arrays if fields is None else fields)
        readable = tuple(name for name in FIELDS if name in asked)
        about = cast("Measure", measure), level, method
        estimate = object.__new__(cls)  # a subclass sets its further fields afterwards
        Estimate.__init__(estimate, computed, readable, *about, budget or _no_budget, numerical_error, invalid_draws)
        return estimate

    @staticmethod
    def gathered(
        parts: Sequence["Estimate"],
        join: Callable[..., Any],
        shape: tuple[int, ...],
        budget: Callable[[], "pd.DataFrame"] | None = None,
    ) -> "Estimate":
        """One measure's estimates as one. Each of its arrays is `join` of the same array of every part."""
        first = parts[0]
        names = [name for name in first.computed if all(name in part.computed for part in parts)]
        arrays = {name: join(*(part.computed[name] for part in parts)) for name in names}
        errors: Any = None
        invalid: Any = None
        if first.numerical_error is not None:
            of_parts: Any = [part.numerical_error for part in parts]
            errors = type(first.numerical_error)(*map(join, *of_parts))
            invalid = join(*(part.invalid_draws for part in parts))
        about = first.measure, first.level, first.method
        return Estimate.of(arrays, *about, shape, budget, first.fields, errors, invalid)

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's shape."""
        return self.computed.shape

    @property
    def u(self) -> Floats:
        """Short for `u_combined`."""
        return self.u_combined

    def _relative(self, u: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return roundable(np.where(self.value == 0, np.nan, u / abs(self.value)))

    @property
    def relative_sampling(self) -> Floats:
        """u_sampling / |value|. Relative forms are NaN where the value is 0."""
        return self._relative(self.u_sampling)

    @property
    def relative_measurement(self) -> Floats:
        return self._relative(self.u_measurement)

    @property
    def relative_combined(self) -> Floats:
        return self._relative(self.u_combined)

    @property
    def coverage_factor(self) -> Floats:
        """The t quantile at `dof`; for Monte Carlo, the interval's half-width over u_combined."""
        from scipy.special import stdtrit

        if self.method != "montecarlo":
            return roundable(-stdtrit(self.dof, (1 - self.level) / 2))
        with np.errstate(all="ignore"):
            return roundable(self.expanded / self.u_combined)

    @property
    def expanded(self) -> Floats:
        """The expanded uncertainty U = coverage_factor u_combined."""
        if self.method == "montecarlo":
            return roundable((self.upper - self.lower) / 2)
        return roundable(self.coverage_factor * self.u_combined)

    @property
    def relative_expanded(self) -> Floats:
        return self._relative(self.expanded)

    @property
    def width(self) -> Floats:
        """The interval's upper limit less its lower."""
        with np.errstate(invalid="ignore"):
            return roundable(self.upper - self.lower)

    @property
    def clipped(self) -> NDArray[np.bool_]:
        """Where the published interval was cut at a bound of the measure."""
        if self.method != "published":
            return np.zeros(self.shape, bool)
        low, high = self.measure.bounds
        return np.asarray(((self.lower == low) | (self.upper == high)) & (self.u_combined > 0))

    def budget(self) -> "pd.DataFrame":
        """The first-order budget: the axes, input, part, u, coefficient, contribution and share.

        For one point the rows are ranked by contribution. A Monte Carlo estimate gives the calibrated one.
        """
        return self._budget()

    def column(self, name: str) -> Any:
        """A field, a derived form, or one of the Monte Carlo columns."""
        if name.startswith("error_"):
            return getattr(self.numerical_error, name.removeprefix("error_"))
        return getattr(self, name)

    def shown(self, name: str, index: tuple[int, ...] = (), digits: int | None = None) -> str:
        """A column at one point, rounded to match the standard uncertainty.

        Where that is 0, infinite or far too small, as a count of 0 makes it, the interval sets the digits. Where
        neither was computed, the number has about five of its own.
        """
        number = float(np.asarray(self.column(name))[index])
        if name in _OWN_FORMATS:
            return _OWN_FORMATS[name](number)
        if name.startswith("relative_"):
            return rounding.percent(number, digits)
        if name.startswith("error_"):
            return rounding.significant(number, 1)
        u = self._rounding_u(index)
        if u is not None and name in ("lower", "upper") and "value" in self.computed:
            distance = abs(number - float(self.computed["value"][index]))
            u = max(u, distance / 100) if math.isfinite(distance) else u  # a far limit needs fewer digits
        matched = Rounding(abs(number) / 1000 if u is None else u, digits)
        if name not in ("value", "lower", "upper"):
            return matched.uncertainty(number)
        # A ratio or its limit can be far below its uncertainty, and is not 0 for that.
        return (matched.uncertainty if self.measure.bounds == (0, math.inf) and number else matched.value)(number)

    def _rounding_u(self, index: tuple[int, ...]) -> float | None:
        at = {name: float(array[index]) for name, array in self.computed.items()}
        if not at.keys() >= {"value", "u_combined", "lower", "upper"}:
            return at.get("u_combined")
        value = at["value"]
        u = at["u_combined"]
        lower = at["lower"]
        upper = at["upper"]
        reach = min((distance for distance in (value - lower, upper - value) if 0 < distance < math.inf), default=0.0)
        if math.isinf(value):
            reach = min((abs(limit) for limit in (lower, upper) if math.isfinite(limit)), default=0.0)
        if 0 < u < math.inf and u >= reach / 20:
            return u
        return (upper - lower) / 4 if math.isfinite(upper - lower) else reach / 2

    def __repr__(self) -> str:
        if self.shape:
            return f"<Estimate of {self.measure.name}, shape {self.shape}>"
        if self.fields != FIELDS:
            return f"{self.measure.name}: {', '.join(f'{name} = {self.shown(name)}' for name in self.fields)}"
        value, u, lower, upper = map(self.shown, ("value", "u_combined", "lower", "upper"))
        return f"{self.measure.name} = {value}, u = {u}, {100 * self.level:g} % interval {lower} to {upper}"
