"""What to say of cells that are no results. The advice must never lead to a wrong number."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from numpy.typing import NDArray

from dxunc.reading import cells, grades
from dxunc.reading.labels import fold, remedy
from dxunc.reading.strays import counts_cycles
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import stop
from dxunc.text.wording import option

_MOST_GRADES = 30


def spreadsheet_errors(name: str, where: str) -> str:
    if cells.UNCOMPUTED in where:
        return (
            f"Column {name!r} holds formulas that were never computed: {where}. Open the workbook in a spreadsheet "
            "program and save it again."
        )
    return (
        f"Column {name!r} holds a spreadsheet's errors: {where}. Correct them in the sheet; or, if they stand for "
        f"tests that were not done, give them as {option('missing')}."
    )


def for_words(name: str, words: Sequence[Any], distinct: NDArray[Any], missing: Collection[str]) -> str:
    """The advice on some `words` among a column's `distinct` cells.

    A word is offered as missing only if it says so itself: any other may stand for a result, and those are seldom
    lost at random.
    """
    beyond = list(filter(cells.is_beyond_range, words))
    failed = [cells.text_of(word) for word in words if cells.is_no_result(word)]
    if failed:
        return f"If {failed[0]!r} means that there is no result, leave those rows out ({remedy('missing', failed[0])})."
    if len(distinct) <= _MOST_GRADES and (advice := _for_grades(distinct, missing, bool(beyond))):
        return advice
    word = cells.text_of((beyond or words)[0])[:30]
    if not beyond and any(map(str.isdigit, word)):
        return "Correct them, so that each holds one number."
    if re.match(r">|above|over", fold(word)):
        limit = ">LIMIT"
    else:
        limit = ">40" if counts_cycles(f"{name} {word}") else "<LIMIT"
    keep = f"keep it as censored, with the assay's own limit and its side ({remedy('censored', f'{word}={limit}')})"
    if beyond:
        return f"{word!r} is a result beyond the measuring range: {keep}."
    return (
        f"If {word!r} is a result beyond the measuring range, {keep}. Only a word for a test that was not done, or "
        f"that failed, is a missing code ({remedy('missing')})."
    )


def _for_grades(distinct: NDArray[Any], missing: Collection[str], beyond_range: bool) -> str:
    """The advice on a column that may hold grades or bands. An order is offered only if it is known."""
    spelling = {grades.key_of(cell): cells.text_of(cell) for cell in distinct}
    texts = [text for key, text in spelling.items() if key not in missing or key in ("-", "none")]
    if len(texts) > 1 and (order := grades.known_order(texts)):
        kind = "bands" if grades.bands(order) else "grades"
        return f"If these are {kind}, name them from the lowest ({remedy('order', ','.join(order))})."
    if beyond_range or not 2 <= len(texts) <= 12 or sum(map(cells.is_result, texts)) > (len(texts) > 2):
        return ""
    return (
        f"If these are grades, or a yes and a no, name them from the lowest, with commas between ({remedy('order')}). "
        f"A word for a test that failed is no grade, but a missing code ({remedy('missing')})."
    )


def unknown_mark(name: str, mark: str, where: str, remarks: Sequence[str]) -> Doubt:
    """Stop for a mark beside results, and quote the footnote that explains it, if the table has one."""
    finding = f"Column {name!r} has the mark {mark!r} beside some results: {where}."
    explained = re.compile(rf"(^|[\s(:;]){re.escape(mark)}" + (r"\s*[=:]" if mark.isalpha() else ""), re.IGNORECASE)
    if footnote := next(filter(explained.search, remarks), None):
        finding += f" The table says: {footnote[:200]!r}."
    ways = [
        Mend("it means below the limit that is written", {"censored": f"{mark}=<"}),
        Mend("it means above that limit", {"censored": f"{mark}=>"}),
    ]
    advice = f"If those results are not valid, give {option('missing', mark)}."
    return stop("mark", finding, ways, as_is="the marked numbers are results as they stand", advice=advice)
