"""Text whose columns are set out with spaces, where an empty cell shows only by the places of the others."""

import itertools
import re
from collections import Counter

from dxunc.reading import cells, source

_CELL = re.compile(r'"[^"]*"|\S+')


def with_gaps_marked(name: str, text: str, refuse: bool = True) -> str:
    """The text with NA in each empty cell that has a filled one to its right, so that no result changes column."""
    if len(text) > source.MOST_SLOW_BYTES:
        return text
    lines = text.splitlines()
    sizes = [len(_CELL.findall(line)) for line in lines]
    width = max((size for size, count in Counter(sizes).items() if count > 1), default=0)
    full = [index for index, size in enumerate(sizes) if size == width][:500]
    spans = zip(*([cell.span() for cell in _CELL.finditer(lines[index].expandtabs())] for index in full), strict=True)
    extents = [(min(start for start, _ in column), max(end for _, end in column)) for column in spans]
    in_columns = all(left[1] <= right[0] for left, right in itertools.pairwise(extents))
    for index in range(full[0] if full else len(lines), len(lines)):
        written = list(_CELL.finditer(line := lines[index].expandtabs())) if sizes[index] < width else []
        if not any(cells.is_result(cell[0]) for cell in written) or (
            written[0].start() == 0 and "  " not in line.rstrip()
        ):
            continue
        under = [
            [i for i, (start, end) in enumerate(extents) if cell.start() < end and start < cell.end()]
            for cell in written
        ]
        placed = {columns[0]: cell[0] for columns, cell in zip(under, written, strict=True) if len(columns) == 1}
        if in_columns and len(placed) == len(written):
            lines[index] = " ".join(placed.get(i, "NA") for i in range(max(placed) + 1))
        elif len(parts := line.split(" ")) == width:
            lines[index] = " ".join(part or "NA" for part in parts)
        elif refuse and any(sign.isdigit() for sign in written[0][0]):
            raise ValueError(
                f"Row {index + 1} of {name} lacks a cell, and its spaces do not show which. Write NA in the empty "
                "cells, or save the table with commas or tabs."
            )
    return "\n".join(lines)
