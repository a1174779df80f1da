"""Settings belong to something: missing codes to a file, a threshold to an analyte, a plot's range to its axis.

A `Scope` says what some controls belong to. When that changes, the `Shelf` puts their values away and gives the
controls those of the new owner. So no setting outlives its data, and going back to earlier data brings theirs back.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from dxunc.explorer.controls import Control
from dxunc.explorer.form import Form

Values = Mapping[str, object]


class Owner(NamedTuple):
    """`names` are such as an example, columns or an axis. `rows` stands for a table and the rows taken from it."""

    names: tuple[str, ...] = ()
    rows: tuple[str, ...] = ()


NOBODY = Owner()
"""The owner while a table or its column is still to be chosen. What is entered meanwhile goes to the first one."""


@dataclass(frozen=True, eq=False)
class Scope:
    """`fresh` gives the controls' values, by name, for an owner that has none on the shelf."""

    owner: Callable[[Form], Owner]
    fresh: Callable[[Form], Values]

    @classmethod
    def of(cls, owner: Callable[[Form], Owner], controls: Iterable[Control[object]]) -> Self:
        """The scope of controls that start from their defaults."""
        return cls(owner, lambda form: {control.name: control.default for control in controls})


SCOPES: list[Scope] = []
"""The scopes that tabs have declared with `belong`."""


def belong(*controls: Control[object], to: Callable[[Form], Owner]) -> None:
    """Declare what these controls' values belong to."""
    SCOPES.append(Scope.of(to, controls))


class Shelf:
    """One browser tab's values for the owners that are not in use.

    `just_cleared` has the values that other rows have just displaced. Those may be of the same test, as after a filter
    or a correction, so the page offers them until the user goes on to something else.
    """

    def __init__(self) -> None:
        self.just_cleared: dict[str, object] = {}
        self._cleared_before: dict[str, object] = {}
        self._in_use: dict[Scope, tuple[Owner, Values]] = {}
        self._kept: dict[tuple[Scope, Owner], Values] = {}

    def begin_step(self) -> None:
        self._cleared_before = self.just_cleared
        self.just_cleared = {}

    def follow(self, scope: Scope, form: Form, left: Values) -> Values:
        """The values that the scope's controls must take, if its owner has changed. `left` are those of the old one."""
        owner = scope.owner(form)
        old_owner, old_fresh = self._in_use.get(scope, (None, {}))
        if owner == old_owner:
            return {}
        fresh = scope.fresh(form)
        self._in_use[scope] = owner, fresh
        entered = {name: left[name] for name, value in old_fresh.items() if left[name] != value}
        if old_owner is not None and old_owner != NOBODY and entered:
            self._kept[scope, old_owner] = entered
        if (scope, owner) in self._kept:
            return {**fresh, **self._kept.pop((scope, owner))}
        if old_owner == NOBODY and owner.rows:
            return {**fresh, **entered}
        if old_owner is not None and old_owner.rows and owner.rows and old_owner.rows != owner.rows:
            # A filter that is being typed passes through several owners, and the offer passes on with it.
            on_offer = {name: value for name, value in self._cleared_before.items() if name in fresh}
            self.just_cleared |= on_offer | entered
        return fresh
