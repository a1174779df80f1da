"""Users' measures and families, known by what they compute.

Their code is traced at each call. Defining a measure again therefore compiles nothing, changing a number
that the code reads gives a new result, and a budget asked for later is that of the code as it was.
"""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TypeGuard, TypeVar

import jax
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from dxunc.grid.program import Program
from dxunc.model.arguments import ARGUMENT_TYPES, example, parameters_of
from dxunc.model.attributes import replace
from dxunc.model.axes import POSITION
from dxunc.model.distribution import Distribution
from dxunc.model.measures import Function, Measure, is_built_in
from dxunc.model.parameters import Parameters

T = TypeVar("T")
_USE_JAX = "Write it with jax.numpy in place of math or numpy, and jnp.where in place of if."

# The methods through which the engine sees a family, and how many numbers each takes.
_ALWAYS = {"tails": 1, "log_density": 1}
_IF_OVERRIDDEN = {"at_score": 1, "working": 0, "from_working": 2, "inverse_information": 0}
# These depend on the sample too. They count towards a family's identity, but are not held fixed.
_OF_THE_SAMPLE: dict[str, Callable[[Distribution], PyTree]] = {
    "standard_errors": lambda group: group.standard_errors(),
    "draw": lambda group: group.draw(jax.random.key(0), 2),
}


@dataclass(frozen=True)
class Selection:
    """Measures that compare by what they compute. `measures` are held fixed; `given` are the user's objects."""

    verb: str
    keys: tuple[Hashable, ...]
    measures: tuple[Measure, ...] = field(compare=False)
    given: tuple[Measure, ...] = field(compare=False)

    @classmethod
    def of(cls, verb: str, measures: Sequence[Measure]) -> "Selection":
        fixed = tuple(measure if is_built_in(verb, measure) else _fixed_measure(verb, measure) for measure in measures)
        keys = tuple(m.name if is_built_in(verb, m) else _key(m) for m in fixed)
        return cls(verb, keys, fixed, tuple(measures))

    def split(self) -> list["Selection"]:
        """A selection for each measure."""
        rows = zip(self.keys, self.measures, self.given, strict=True)
        return [Selection(self.verb, (key,), (measure,), (given,)) for key, measure, given in rows]

    def own_digests(self) -> dict[str, list[str]]:
        """The digests of the user's own measures, by name."""
        return {
            measure.name: [part.digest for part in (measure.function, measure.complement) if isinstance(part, Program)]
            for measure in self.measures
            if not is_built_in(self.verb, measure)
        }

    def __reduce__(self) -> tuple[Callable[..., "Selection"], tuple[object, ...]]:
        return Selection.of, (self.verb, self.given)


class _MeasureProgram(Program):
    """A measure's program, which picks its own parameters out of p."""

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.example[0].parameters.values)

    def __call__(self, *arguments: PyTree) -> PyTree:
        (p,) = arguments
        return super().__call__(replace(p, parameters=Parameters(p.parameters.only(self.parameter_names).values)))


def _key(measure: Measure) -> Hashable:
    names = parameters_of(measure.function), parameters_of(measure.complement)
    return measure.function, measure.complement, measure.bounds, measure.logit, names


def _fixed_measure(verb: str, measure: Measure) -> Measure:
    trace = partial(_trace_measure, verb, measure.name)
    complement = None if measure.complement is None else trace(measure.complement)
    return dataclasses.replace(measure, function=trace(measure.function), complement=complement)


def _trace_measure(verb: str, name: str, function: Function) -> Program:
    p = example(ARGUMENT_TYPES[verb], parameters_of(function))
    try:
        program = function if isinstance(function, Program) else _MeasureProgram(function, p)
    except AttributeError as error:
        fields = ", ".join(f"p.{field}" for field in (*vars(p), POSITION[verb]) if field != "parameters")
        raise TypeError(f"The measure {name!r} failed: {error}. For dx.{verb}, p has {fields}.") from error
    except jax.errors.JAXTypeError as error:
        raise TypeError(f"JAX cannot differentiate the measure {name!r}. {_USE_JAX}") from error
    if getattr(program.shapes, "shape", None) != ():
        raise TypeError(f"The measure {name!r} must return one number, but returns {program.shapes}.")
    return program


class OwnFamilies:
    """The user's own families among a pytree's groups, as they compute now.

    Each gets a subclass that runs its traced methods. The subclass is the same for as long as the traces are,
    and a kernel is compiled for the types of its arguments, so no kernel can be stale.
    """

    def __init__(self, tree: PyTree) -> None:
        self._given = [node for node in jax.tree.leaves(tree, is_leaf=_is_own) if _is_own(node)]
        self._groups = {_kind(group): group for group in map(_with_all_fields, self._given)}
        self._programs = {kind: _trace_family(group) for kind, group in self._groups.items()}
        self._subclasses = {
            kind: _subclass(type(group), group.positive, tuple(self._programs[kind].items()))
            for kind, group in self._groups.items()
        }

    def hold(self, tree: T) -> T:
        """The tree with its groups of these families held fixed."""
        return jax.tree.map(self._held, tree, is_leaf=_is_own) if self._groups else tree

    def _held(self, node: object) -> object:
        if not _is_own(node):
            return node
        subclass = self._subclasses.get(_kind(_with_all_fields(node)))
        return node if subclass is None else _recast(node, subclass)

    def digests(self) -> dict[str, list[str]]:
        """The digests of the families' methods, by family."""
        by_family: dict[str, list[str]] = {}
        for kind, group in self._groups.items():
            by_family.setdefault(group.family(), []).extend(
                program.digest for program in self._programs[kind].values() if program
            )
        return by_family

    def __reduce__(self) -> tuple[type["OwnFamilies"], tuple[object, ...]]:
        return OwnFamilies, (self._given,)


def hold_families(tree: T) -> T:
    """The tree with the user's own families held as they compute now. It saves a loop from tracing them each time."""
    return OwnFamilies(tree).hold(tree)


@lru_cache(maxsize=512)
def has_own_family(structure: PyTreeDef) -> bool:
    """Whether a pytree of this structure has a user's family that is not held fixed."""
    node = structure.node_data()
    return (node is not None and _is_own_family(node[0])) or any(map(has_own_family, structure.children()))


def _is_own_family(kind: type) -> bool:
    return issubclass(kind, Distribution) and not kind.__module__.startswith("dxunc.")


def _is_own(node: object) -> TypeGuard[Distribution]:
    return _is_own_family(type(node))


def _recast(group: Distribution, family: type[Distribution]) -> Distribution:
    recast = object.__new__(family)
    vars(recast).update(vars(group))
    return recast


def _with_all_fields(group: Distribution) -> Distribution:
    """The group as one that keeps its fields when JAX flattens it.

    Dask and joblib send a class from a script or notebook by value. Equinox then registers it before its own
    fields have arrived, so that they would fall back to their defaults. A subclass is registered with them all.
    """
    kept = vars(jax.tree.map(lambda leaf: leaf, group))
    is_whole = all(declared.name in kept for declared in dataclasses.fields(group))
    return group if is_whole else _recast(group, _registered_again(type(group)))


@lru_cache(maxsize=64)
def _registered_again(family: type[Distribution]) -> type[Distribution]:
    return type(family.__name__, (family,), {"__module__": family.__module__})


def _kind(group: Distribution) -> PyTreeDef:
    """A group's family together with its static fields."""
    return jax.tree.structure(group.shape_only())


def _trace_family(group: Distribution) -> dict[str, Program | None]:
    """The programs of the family's methods, with None for one that is not written for JAX."""
    family = type(group)
    kind = _kind(group)
    programs = dict[str, Program | None]()
    for name in (*_ALWAYS, *_IF_OVERRIDDEN, *_OF_THE_SAMPLE):
        if name not in _ALWAYS and getattr(family, name) is getattr(Distribution, name):
            continue
        try:
            if name in _OF_THE_SAMPLE:
                programs[name] = Program(_OF_THE_SAMPLE[name], replace(group, n=2.0, errors=None))
            else:
                numbers = [0.0] * (_ALWAYS | _IF_OVERRIDDEN)[name]
                programs[name] = Program(partial(_call_method, kind, name), [0.0] * kind.num_leaves, *numbers)
        except jax.errors.JAXTypeError:
            programs[name] = None
        except Exception:  # the method is left as it is, so that only a computation that needs it fails
            continue
    return programs


def _call_method(kind: PyTreeDef, name: str, parameters: Sequence[jax.Array], *numbers: jax.Array) -> PyTree:
    result = getattr(jax.tree.unflatten(kind, parameters), name)(*numbers)
    return jax.tree.leaves(result.shape_only()) if name == "from_working" else result


def _method(name: str, program: Program | None) -> Callable[..., PyTree]:
    def method(self: Distribution, *numbers: jax.Array) -> PyTree:
        if program is None:
            raise TypeError(f"JAX cannot differentiate the family {type(self).__name__}. {_USE_JAX}")
        result = program(jax.tree.leaves(self.shape_only()), *numbers)
        if name == "from_working":
            return replace(jax.tree.unflatten(_kind(self), result), n=self.n, errors=self.errors)
        return result

    return method


@lru_cache(maxsize=64)
def _subclass(
    family: type[Distribution], positive: bool, programs: tuple[tuple[str, Program | None], ...]
) -> type[Distribution]:
    methods = {name: _method(name, program) for name, program in programs if name not in _OF_THE_SAMPLE}
    return type(family.__name__, (family,), {**methods, "positive": positive, "__module__": __name__})
