"""Where a study's results came from. It holds no result, so a report may carry it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from dxunc.reading.labels import several


class Dropped(NamedTuple):
    """How many rows were left out for a reason, which completes "3 rows ...", and the first few of them by name."""

    reason: str
    rows: int
    where: str


@dataclass(frozen=True)
class Origin:
    """The source of the data, what was asked of the reader, and the flow from rows read to rows used.

    Attributes:
        name: The file's name without its folder, or "the DataFrame" or "the arrays".
        sha256: The digest of the file's bytes; None if there was no file.
        columns: The columns' names by their role: "value", "label", "count", "diseased", "nondiseased", or an
            option of the design.
        diseased: The labels that meant disease, as the data spell them.
        nondiseased: Those of the other group.
        filters: The conditions that rows had to pass.
        options: The reader's other options, by their Python names, as text.
        rows_used: The rows that gave results. A row of a frequency table gives many.
        dropped: The other rows, by reason, in the order in which they were left out.
        word: What a message calls an element of `Sample.rows`: "row" or "position".
    """

    name: str
    sha256: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    diseased: tuple[str, ...] = ()
    nondiseased: tuple[str, ...] = ()
    filters: tuple[str, ...] = ()
    options: dict[str, str] = field(default_factory=dict)
    rows_used: int = 0
    dropped: tuple[Dropped, ...] = ()
    word: str = "row"

    @property
    def rows_read(self) -> int:
        return self.rows_used + sum(step.rows for step in self.dropped)


def as_texts(**options: object) -> dict[str, str]:
    """The options that were given, for `Origin.options`."""
    texts = {}
    for name, value in options.items():
        items = several(value)
        if isinstance(value, Mapping):
            items = [f"{key}={item}" for key in value for item in several(value[key])]
        if value is not None:
            texts[name] = ", ".join(map(str, items))
    return texts
