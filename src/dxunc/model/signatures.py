"""Which parameters a measure takes, read from its signature, and which of them a call gives."""

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax

from dxunc import checks
from dxunc.model.arguments import ARGUMENT_TYPES, Function, PositionNeededError, WithParameters, example, parameters_of
from dxunc.model.attributes import is_traced
from dxunc.model.axes import ANOTHER_ASSAY_AXES, POSITION, PRIOR_AXES, STUDY_AXES, check_uncertain
from dxunc.model.measures import NET_BENEFIT, Measure, is_built_in
from dxunc.model.parameters import ParameterError, UncertainInput
from dxunc.text.wording import phrase

OPTIONS = ("study", "measures", "level", "method", "draws", "seed", "fields", "points", "device", "dtype", "accept")
"""The verbs' own arguments, which no parameter can be named as."""

_TAKEN = frozenset((*POSITION.values(), *STUDY_AXES, *OPTIONS, "point", "table"))
_NO_DEFAULT = inspect.Parameter.empty


class Binding(NamedTuple):
    """Measures that are functions of p alone, the call's overrides as numbers, and each parameter's error or None."""

    measures: tuple[Measure, ...]
    overrides: dict[str, Any]
    parameters: dict[str, ParameterError | None]


def _defaults(function: Function | None) -> dict[str, Any]:
    """The arguments after the first that can be given by name, with their defaults."""
    if isinstance(function, WithParameters):
        function = function.function
    try:
        arguments = [] if function is None else list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return {}
    return {
        each.name: each.default for each in arguments if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }


def parameter_names(measures: Sequence[Measure]) -> list[str]:
    """The parameters that these measures can be given."""
    return [name for measure in measures for name in _defaults(measure.function) if name not in _TAKEN]


def _keywords(verb: str, measure: Measure, function: Function, given: dict[str, Any]) -> tuple[str, ...]:
    """The parameters that the call gives to the function. An uncertain default counts as given."""
    names = []
    for name, default in _defaults(function).items():
        if name in _TAKEN:
            _check_clash(verb, measure, name, default, name in given)
        elif name in given or isinstance(default, UncertainInput):
            given.setdefault(name, default)
            names.append(name)
        elif default is _NO_DEFAULT:
            how = phrase(
                python=f"{name}=..., as a number, a list of them or a dx.Input",
                command=f"--set {name}=NUMBER, or --axis {name}=FROM:TO:COUNT",
                page="it a value",
            )
            raise TypeError(f"The measure {measure.name!r} needs its parameter {name}. Give {how}.")
    return tuple(names)


def _check_clash(verb: str, measure: Measure, name: str, default: object, given: bool) -> None:
    """An argument with the name of an axis keeps its default, as in `lambda p, n=n: ...`. It cannot be set."""
    finding = f"The measure {measure.name!r} has a parameter {name}, which is also an argument of dx.{verb}."
    field = {POSITION[verb]: POSITION[verb], "prevalence": "prevalence", "prior": "prevalence"}.get(name)
    advice = "Rename it" + (f", or read p.{field} in its place." if field else ".")
    if default is _NO_DEFAULT or given:
        raise TypeError(f"{finding} {advice}")


def _reads_position(verb: str, function: WithParameters) -> bool:
    try:
        with jax.enable_x64(True):
            jax.make_jaxpr(partial(function))(example(ARGUMENT_TYPES[verb], function.names))
    except PositionNeededError:
        return True
    except Exception:  # whoever computes the measure says what is wrong with it
        return False
    return False


def _bound(verb: str, measure: Measure, given: dict[str, Any]) -> Measure:
    if is_built_in(verb, measure):
        if measure is NET_BENEFIT:
            _keywords(verb, measure, measure.function, given)
            risk = given["risk"].value if isinstance(given["risk"], UncertainInput) else given["risk"]
            if not is_traced(risk):
                checks.in_range("risk", risk, least=0, below=1, remedy="Give a fraction, such as 0.1 for 10 %.")
        return measure
    if hasattr(measure.function, "settle"):  # it has axes of its own to add, and bounds that follow from them
        measure = dataclasses.replace(measure, bounds=measure.function.settle(given))
    functions: dict[str, Any] = {}
    for role in ("function", "complement"):
        function = getattr(measure, role)
        if function is None:
            continue
        function = function.function if isinstance(function, WithParameters) else function
        bound = WithParameters(function, _keywords(verb, measure, function, given))
        if _reads_position(verb, bound):
            bound = dataclasses.replace(bound, position=POSITION[verb])
        if bound.names or function is not getattr(measure, role):
            functions[role] = bound
    return dataclasses.replace(measure, **functions) if functions else measure


def bind(verb: str, measures: Sequence[Measure], overrides: Mapping[str, Any]) -> Binding:
    """Match a call's overrides to the measures' signatures. The names that no measure takes are left as axes."""
    given = {name: value for name, value in overrides.items() if value is not None}
    bound = tuple(_bound(verb, measure, given) for measure in measures)
    functions = (function for measure in bound for function in (measure.function, measure.complement))
    parameters: dict[str, ParameterError | None] = {
        name: None for function in functions for name in parameters_of(function)
    }
    for name, value in given.items():
        if not isinstance(value, UncertainInput):
            continue
        if name in _TAKEN and name not in ANOTHER_ASSAY_AXES:
            hint = "dx.Prevalence(value, u=...) in the study" if name in PRIOR_AXES else "a plain number"
            raise TypeError(
                f"{name} is a dx.Input, which only a measure's parameter or another assay's can be. Give {hint}."
            )
        if name in parameters or name in ANOTHER_ASSAY_AXES:
            parameters[name] = ParameterError.of(name, value)
            given[name] = value.value
            check_uncertain(name, value)
    return Binding(bound, given, parameters)
