"""Row filters such as `age>=70`, `age=70..79` or `level=QC 1|QC 2`. Nothing is evaluated as code."""

import operator
import re
from typing import NamedTuple

from dxunc.files.numbers import read_number

ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Filter(NamedTuple):
    """A column, and either numeric (relation, limit) pairs or labels to keep or to leave out."""

    column: str
    limits: tuple[tuple[str, float], ...] = ()
    labels: tuple[str, ...] = ()
    negated: bool = False


def parse_filter(text: str) -> Filter:
    found = re.fullmatch(r"\s*(.+?)\s*(<=|>=|==|!=|=|<|>)\s*(.*?)\s*", str(text), re.DOTALL)
    if found:
        column, relation, right = found[1].strip("\"'`"), found[2], found[3].strip("\"'")
        ends = [read_number(end) for end in right.split("..")]
        numbers = [end for end in ends if end is not None]
        if relation in ORDER and len(ends) == len(numbers) == 1:
            return Filter(column, ((relation, numbers[0]),))
        if relation in ("=", "==") and len(ends) == len(numbers) == 2:
            return Filter(column, ((">=", numbers[0]), ("<=", numbers[1])))
        if relation not in ORDER and right:
            return Filter(column, labels=tuple(right.split("|")), negated=relation == "!=")
    raise ValueError(
        f"where is {text!r}, which is not a filter. Write one condition each time, such as 'age>=70', "
        "'age=70..79', 'level=QC 2' or 'site!=A|B'."
    )
