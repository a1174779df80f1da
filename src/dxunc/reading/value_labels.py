"""The texts that SPSS and Stata hold for a column's codes, where that column is read as results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxunc.reading import cells, grades, refusals
from dxunc.reading.conventions import Conventions
from dxunc.reading.labels import fold, label_codes
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import stop

_LONGEST_SCALE = 12


def spelled_out(column: NDArray[Any], texts: Mapping[str, str], conventions: Conventions) -> NDArray[Any]:
    """The column with texts in place of those codes whose text an option names, or is a result such as <5."""
    named = {*map(fold, conventions.missing), *conventions.censored, *conventions.order}
    codes, keys = label_codes(column)
    measured = len(keys) > _LONGEST_SCALE
    spelled = column.astype(object)
    for index, key in enumerate(keys):
        text = texts.get(key, "")
        if text and (fold(text) in named or (measured and cells.is_number(text) and cells.tidy(text)[0] in "<>")):
            spelled[codes == index] = text
    return spelled


def check(heading: str, column: NDArray[Any], texts: Mapping[str, str], conventions: Conventions) -> list[Doubt]:
    """Stop for a code that may be no result: by its text, as a third answer to yes or no, or among measured numbers."""
    settled = {"", *map(fold, conventions.missing), *conventions.censored}
    codes, keys = label_codes(column)
    counts = {key: count for key, count in zip(keys, np.bincount(codes), strict=False) if count and key not in settled}
    labelled = {key: texts[key] for key in counts if key in texts}
    answers = next((pair for pair in grades.ANSWERS if set(pair) <= set(map(fold, labelled.values()))), None)
    among_measured = len(counts) > max(_LONGEST_SCALE, 2 * len(labelled))
    notes = []
    for code, text in labelled.items():
        if cells.is_no_result(text) or among_measured or (answers and fold(text) not in answers):
            finding = f"In column {heading!r} the code {code} is labelled {text!r}, and {counts[code]:,} rows have it."
            ways = [Mend("it is no result", {"missing": text})]
            advice = ""
            if cells.is_beyond_range(text):
                ways = []
                advice = refusals.for_words(heading, [text], np.array([text], object), ())
            notes.append(stop("value_label", finding, ways, as_is=f"it is a result of {code}", advice=advice))
    return notes
