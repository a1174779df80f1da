"""A question's measures, known by what they compute. A user's are traced at each call, as for `dx.accuracy`."""

import dataclasses
import pickle
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax

from dxunc import checks
from dxunc.engine.arguments import Curve, Pair
from dxunc.grid.fingerprint import Selection
from dxunc.grid.program import Program
from dxunc.model.arguments import Function, parameters_of
from dxunc.model.measures import Measure, Measures, symbol


@dataclass(frozen=True)
class Held(Selection):
    """`measures` are the engine's, each a function of a population. `given` are those that were asked for."""

    @classmethod
    def of_rows(cls, verb: str, rows: Iterable[tuple[Hashable, Measure, Measure]]) -> Self:
        """From each measure's key, its form for the engine, and its given form."""
        keys, measures, given = zip(*rows, strict=True)
        return cls(verb, keys, measures, given)

    def rows(self) -> list[tuple[Hashable, Measure, Measure]]:
        return list(zip(self.keys, self.measures, self.given, strict=True))

    def only(self, names: Collection[str]) -> Self:
        return self.of_rows(self.verb, (row for row in self.rows() if row[1].name in names))

    def own_digests(self) -> dict[str, list[str]]:
        programs = {measure.name: jax.tree.leaves(key) for key, measure, _ in self.rows()}
        digests = {
            name: [part.digest for part in parts if isinstance(part, Program)] for name, parts in programs.items()
        }
        return {name: of_measure for name, of_measure in digests.items() if of_measure}

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[object, ...]]:
        import cloudpickle

        return _unpickled, (cloudpickle.dumps((self.verb, self.rows())),)


def _unpickled(pickled: bytes) -> Held:
    return Held.of_rows(*pickle.loads(pickled))


def wrapped(selection: Selection, verb: str, wrap: Callable[[Measure], Measure], how: Hashable) -> Held:
    """A selection's measures in another form. `how` names the form."""
    rows = zip(selection.keys, selection.measures, selection.given, strict=True)
    return Held.of_rows(verb, (((how, key), wrap(measure), given) for key, measure, given in rows))


def listed(measures: Measures) -> list[Any]:
    return list(measures) if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]


def chosen(measures: Measures, known: Mapping[str, Measure], default: Sequence[str]) -> list[Measure]:
    """Turn names and plain functions into measures. A name is a symbol, or the words of a label."""
    spelt_out = {measure.label.casefold(): name for name, measure in known.items()}
    named: list[Measure] = []
    for item in default if measures is None else listed(measures):
        if item == "all":
            named += [known[name] for name in default]
        elif isinstance(item, str):
            name = item if item in known else spelt_out.get(item.casefold(), symbol(item))
            if name not in known:
                raise ValueError(checks.unknown("measure", item, known))
            named.append(known[name])
        else:
            named.append(item if isinstance(item, Measure) else Measure(item))
    if not named:
        raise ValueError(f"measures is empty. Name at least one of: {checks.listing(known, 16)}.")
    return named


class _Traced(Program):
    """A user's function of a pair or a curve."""

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.example[0].parameters.values)


def traced(verb: str, measure: Measure, kind: type[Pair] | type[Curve], length: int = 0) -> Function:
    """A user's measure as it computes now, or one clear error."""
    example = kind.example(parameters_of(measure.function), length)
    try:
        program = _Traced(measure.function, example)
    except AttributeError as error:
        fields = checks.listing(field.name for field in dataclasses.fields(kind) if field.name != "parameters")
        raise TypeError(
            f"The measure {measure.name!r} failed: {error}. For dx.{verb} it gets a dx.{kind.__name__}, "
            f"which has {fields}."
        ) from error
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"JAX cannot differentiate the measure {measure.name!r}. Write it with jax.numpy in place of math or "
            "numpy, and jnp.where in place of if or a mask."
        ) from error
    if getattr(program.shapes, "shape", None) != ():
        raise TypeError(f"The measure {measure.name!r} must return one number, but returns {program.shapes}.")
    return program
