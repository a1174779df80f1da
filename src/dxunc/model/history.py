"""What a study remembers of how it was made: its data, a poor fit, a chosen threshold, and accepted stops."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from dxunc import checks
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.kinds import GROUPS
from dxunc.text.doubt import Doubt
from dxunc.text.wording import phrase

if TYPE_CHECKING:
    from dxunc.reading.groups import Groups
    from dxunc.text.table import Table

_SKEWED_CV = 0.5


@dataclasses.dataclass(frozen=True)
class PoorFit:
    """The family from which each group's results clearly departed, if they did, and their counted AUC.

    `auc` is the share of pairs whose diseased result was the higher.
    """

    auc: float
    diseased: str | None = None
    nondiseased: str | None = None

    def __post_init__(self) -> None:
        checks.number("auc", self.auc, least=0, below=1 + 1e-9)
        for name in GROUPS:
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(
                    f"{name} must be the name of a family, but is {checks.short_repr(getattr(self, name))}."
                )


@dataclasses.dataclass(frozen=True)
class Choice:
    """That a threshold was chosen from the study's own data.

    Attributes:
        rule: The text that repeats the choice, such as "best" or "Se>=90%". It is empty for a user's own function.
        statement: The same in a sentence.
        se_optimism: By how much the counted Se there is expected to exceed that of new patients. It is taken off.
        sp_optimism: The same for Sp.
    """

    rule: str
    statement: str
    se_optimism: float = 0.0
    sp_optimism: float = 0.0

    def __post_init__(self) -> None:
        for name in ("se_optimism", "sp_optimism"):
            checks.number(name, getattr(self, name), above=-1, below=1)


class Fitted(Protocol):
    """What a study keeps of its data. `fitting.diagnostics.Fit` is the one class of this kind."""

    @property
    def data(self) -> "Groups": ...

    @property
    def candidates(self) -> Mapping[str, Sequence[Any]]: ...

    @property
    def notes(self) -> tuple[str, ...]: ...

    @property
    def groups(self) -> dict[str, Empirical]: ...

    @property
    def verdict(self) -> PoorFit | None: ...

    def table(self, digits: int | None = None) -> "Table": ...


def accepted_kind(note: Doubt) -> str:
    """The kind of the stop that left this note."""
    return str(note.ways[-1].changes["accept"])


def reused_moments(groups: Mapping[str, Distribution]) -> list[Doubt]:
    """A warning if these groups are too skewed to keep their mean and SD under another family."""
    skewed = [f"the {n} group (CV {g.sd / g.mean:.2g})" for n, g in groups.items() if g.sd > _SKEWED_CV * g.mean > 0]
    if not skewed:
        return []
    finding = (
        f"Another family takes over the mean and SD of {' and '.join(skewed)}. With so wide a spread, that can be far "
        "from what the family would give if it were fitted to the results."
    )
    how = phrase(python="with dx.fit", command="with --data and --family", page="by uploading them")
    return [Doubt("reused_moments", finding, f"Fit it to the results {how}.")]
