"""One question asked of several studies: their results along a first axis."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.results.base import BaseResult, Contents
from dxunc.results.columns import Column, Index
from dxunc.results.estimate import Estimate
from dxunc.text.doubt import Doubt, announce, held_back
from dxunc.text.stop import Stop

if TYPE_CHECKING:
    import pandas as pd

Question = TypeVar("Question", bound=Callable[..., Any])
Part = TypeVar("Part")
_MOST_LINES = 12


def _named(axis: str, labels: Iterable[Any]) -> str:
    return f"{axis.capitalize()} {checks.listing(labels)}"


def gathered(doubts: Mapping[Any, Iterable[str]], axis: str = "study") -> tuple[Doubt, ...]:
    """Several studies' doubts, each once, after the labels of those that it concerns, unless it concerns all."""
    concerned: dict[Doubt, list[Any]] = {}
    for label, of_study in doubts.items():
        for doubt in of_study:
            concerned.setdefault(Doubt.of(doubt), []).append(label)
    return tuple(
        doubt if len(labels) == len(doubts) else doubt.prefixed(f"{_named(axis, labels)}: ")
        for doubt, labels in concerned.items()
    )


class Several(BaseResult):
    """The results `parts`, by label, along the first axis. A numeric attribute of theirs is here too, stacked."""

    def __init__(self, parts: Mapping[Any, BaseResult], axis: str = "study") -> None:
        first, *others = parts.values()
        if any(other.shape != first.shape for other in others):
            raise ValueError("The studies' results have different axes. Give the threshold or result yourself.")
        self.parts = dict(parts)
        labels = np.arange(len(parts)) if axis == "table" else np.fromiter(parts, object, len(parts))
        self.axes = {axis: labels, **first.axes}
        self.warnings, self.notes = (
            gathered({label: getattr(part, kind) for label, part in parts.items()}, axis)
            for kind in ("warnings", "notes")
        )

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name.startswith("_") or name == "parts":
            raise AttributeError(name)
        stack = [np.asarray(getattr(part, name)) for part in self.parts.values()]
        if any(array.dtype.kind not in "biuf" for array in stack):
            raise AttributeError(f"Each study has its own {name}. Read it from .parts[{next(iter(self.parts))!r}].")
        return np.stack(stack)

    def estimates(self) -> Mapping[str, Estimate]:
        first = next(iter(self.parts.values()))
        return {name: _stacked({label: part[name] for label, part in self.parts.items()}) for name in first}

    def _caption(self, each: Sequence[Contents], alike: bool) -> list[str]:
        """A line for each of the first studies with what is its alone, and then the lines that all share."""
        shared = [line for line in each[0].caption if all(line in part.caption for part in each)]
        caption = []
        for label, part in zip(self.parts, each, strict=True):
            lines = [line for line in part.caption if line not in shared]
            if not alike:
                lines.insert(0, part.title)
            if lines:
                caption.append(f"{_named(next(iter(self.axes)), [label])}: {'; '.join(lines)}")
        if len(caption) > _MOST_LINES:
            caption[_MOST_LINES:] = [f"and {len(caption) - _MOST_LINES:,} more"]
        return caption + shared

    def contents(self) -> Contents:
        each = [part.contents() for part in self.parts.values()]
        first = each[0]
        alike = all(part.title == first.title for part in each)
        rows = {
            name: {
                heading: _joined([part.rows[name][heading] for part in each], self.shape[1:])
                for heading in row
                if all(heading in part.rows[name] for part in each)
            }
            for name, row in first.rows.items()
        }
        exported, printed = (
            [heading for heading in names if heading in next(iter(rows.values()))]
            for names in (first.exported, first.printed)
        )
        return dataclasses.replace(
            first,
            title=first.title if alike else f"{first.title.partition(':')[0]}, by {next(iter(self.axes))}",
            caption=self._caption(each, alike),
            rows=rows,
            at_prevalence={name: "the sample's" for name in rows if any(name in part.at_prevalence for part in each)},
            exported=exported,
            printed=printed,
            attributes={k: v for k, v in first.attributes.items() if all(part.attributes.get(k) == v for part in each)},
        )


def _joined(columns: Sequence[Column], shape: Index) -> Column:
    return Column(
        lambda: np.stack([np.broadcast_to(column.values(), shape) for column in columns]),
        lambda index, digits: columns[index[0]].cell(index[1:], digits),
    )


def _stacked(parts: Mapping[Any, Estimate]) -> Estimate:
    each = list(parts.values())
    return Estimate.gathered(
        each, lambda *arrays: np.stack(arrays), (len(each), *each[0].shape), partial(_budgets, parts)
    )


def _budgets(parts: Mapping[Any, Estimate]) -> "pd.DataFrame":
    import pandas as pd

    frames = [part.budget() for part in parts.values()]
    for label, frame in zip(parts, frames, strict=True):
        frame.insert(0, "study", [label] * len(frame))
    return pd.concat(frames, ignore_index=True)


def ask_each(studies: Mapping[Any, Any], ask: Callable[[Any], Part]) -> dict[Any, Part]:
    """Each study's answer, with no warning issued. An error says which study it concerns."""
    if not studies:
        raise ValueError("The mapping of studies is empty. Give at least one, as in {'men': men}.")
    parts = {}
    for label, study in studies.items():
        try:
            with held_back():
                parts[label] = ask(study)
        except (ValueError, TypeError) as error:
            which = f"For the {getattr(studies, 'axis', 'study')} {label!r}: "
            if isinstance(error, Stop):
                raise Stop(error.doubt.prefixed(which)) from None
            error.args = (f"{which}{error}",)
            raise
    return parts


def over_studies(question: Question) -> Question:
    """Let a question take a mapping of studies, or arrays of 2 x 2 tables, in place of its study."""

    @functools.wraps(question)
    def ask(study: Any, *arguments: Any, **options: Any) -> Any:
        if not isinstance(study, Mapping):
            return question(study, *arguments, **options)
        parts = ask_each(study, lambda one: question(one, *arguments, **options))
        several = Several(parts, getattr(study, "axis", "study"))
        announce(several.warnings)
        return several

    return cast(Question, ask)
