"""The flags that say how a data file is read."""

import re
from argparse import SUPPRESS, Action, ArgumentParser, _ArgumentGroup
from collections.abc import Callable, Sequence

READER = (
    *("where", "missing", "censored", "censored_by", "sheet", "decimal", "delimiter", "encoding"),
    *("header_row", "section", "summary_rows", "join", "stack", "spread", "transpose", "order"),
)
DESIGN = ("cluster", "weights", "strata", "verified_by")
COLUMNS = (
    *("value", "label", "diseased", "nondiseased", "count", "out_of"),
    *("diseased_column", "nondiseased_column", *DESIGN),
)
_THRESHOLDS = ("--threshold", "--rule-out", "--rule-in")
_RESULTS = ("--x", "--result")


class _NoDesign(Action):
    """Refuses a flag of `DESIGN`."""

    def __call__(self, parser: ArgumentParser, *_: object, **__: object) -> None:
        parser.error(
            f"{self.option_strings[0]} says how the patients of a study of accuracy were sampled, and this command "
            "cannot allow for that. Leave it out"
        )


def add_reader(parser: ArgumentParser, required: bool = False, design: bool = False) -> _ArgumentGroup:
    """--data and the flags of `READER`; returns their group. Those of `DESIGN` are refused, unless `design`."""
    group = parser.add_argument_group("raw data")
    add = group.add_argument
    add(
        "--data",
        metavar="FILE",
        required=required,
        help="CSV, text, xlsx, xls, ods, Parquet, sav, dta or xpt; - is stdin",
    )
    add(
        "--where",
        action="append",
        metavar="FILTER",
        help="keep rows such as 'age=70..79', 'date>=2025-03-01', 'site=A'",
    )
    add("--missing", action="append", metavar="CODE", help="a code for no result: -999, or insulin=0 in one column")
    add(
        "--censored",
        action="append",
        metavar="WORD=LIMIT",
        help="a word for a result beyond the range: 'Undetermined=>40' or 'ND=<0.5'; '*=<' for a mark beside a limit",
    )
    add("--censored-by", action="append", metavar="COLUMN", help="the column of < and >; or RESULTS=COLUMN")
    add("--sheet", help="a workbook's sheet, by name or number")
    add("--decimal", metavar="MARK", help="the decimal mark, . or , where the file leaves it open")
    add("--delimiter", metavar="CHAR", help="the separator, or tab or space, if it is not found")
    add("--encoding", metavar="NAME", help="the text encoding, if it is not found")
    add("--header-row", type=int, metavar="N", help="the row of the column names, if it is not found; 0 for none")
    add("--section", metavar="N", help="which of several stacked tables, or all to pool them")
    add("--summary-rows", metavar="ROWS", help="the rows that hold a mean, a total or the like, such as 14,15; or none")
    add("--accept", action="append", metavar="KIND", help="take the data as they are, where a stop of this kind asks")
    add = parser.add_argument_group("the table's layout").add_argument
    add("--stack", metavar="COLUMNS", help="make rows of columns, under name and value: 'Day 1..Day 5' or A,B")
    add("--spread", metavar="TEST=RESULT", help="give each test of a long table a column; needs --join")
    add("--join", metavar="COLUMN", help="the id that joins a patient's rows into one")
    add("--transpose", action="store_true", default=None, help="the names stand in the first column")
    add("--order", metavar="GRADES", help="grades or bands, from the lowest: neg,1+,2+; a threshold may be one")
    _add_design(parser, design)
    return group


def _add_design(parser: ArgumentParser, used: bool) -> None:
    if not used:
        for name in DESIGN:
            parser.add_argument("--" + name.replace("_", "-"), action=_NoDesign, help=SUPPRESS)
        return
    add = parser.add_argument_group("how the patients were sampled (for counted results)").add_argument
    add("--cluster", metavar="COLUMN", help="the id shared by results that are not independent, such as a patient's")
    add("--weights", metavar="COLUMN", help="survey weights")
    add("--strata", metavar="COLUMN", help="the survey's strata, in which the clusters are nested")
    add(
        "--verified-by",
        action="append",
        metavar="COLUMN",
        help="what decided who got the reference standard: a column (may be repeated), or cut-offs such as 4,10",
    )


def add_columns(group: _ArgumentGroup) -> None:
    """The flags of `COLUMNS`, which make the two groups."""
    add = group.add_argument
    add("--value", metavar="COLUMN", help="the column of results; NAME#2 is the second column of that name")
    add("--label", metavar="COLUMN", help="the column of labels")
    add("--diseased", action="append", metavar="LABEL", help="the label that means disease; may be repeated")
    add(
        "--nondiseased",
        action="append",
        metavar="LABEL",
        help="the other group's label, to leave out the rest; may be repeated, and '' is the empty label",
    )
    add("--count", metavar="COLUMN", help="in a frequency table, the number of patients that each row stands for")
    add("--out-of", metavar="COLUMN", help="instead of --label: all who had the result, of whom --count are diseased")
    add("--diseased-column", metavar="COLUMN", help="instead of --value and --label: the diseased results")
    add("--nondiseased-column", metavar="COLUMN", help="and the nondiseased results")


def joining(words: Sequence[str], belong: Callable[[str, str], object]) -> list[str]:
    """The words, with each flag and value that `belong` together as the one word --flag=value."""
    joined: list[str] = []
    for word in words:
        if joined and belong(joined[-1], word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def with_ranks(words: Sequence[str]) -> list[str]:
    """The command's words, with each threshold or result that is a grade, a band's edge or a titre as its number."""
    if not any(word.partition("=")[0] == "--order" or re.search(r"(^|[=,])1:\d+($|,)", word) for word in words):
        return list(words)
    from dxunc.model.direction import ties_go_up
    from dxunc.reading.grades import threshold_of

    takers = "--order", "--direction", *_THRESHOLDS, *_RESULTS  # as --flag=value, a grade may begin with a minus
    joined = joining(words, lambda flag, word: flag in takers and not re.match("--[a-z]", word))
    pairs = [word.partition("=")[::2] for word in joined]
    order = dict(pairs).get("--order")
    ties_up = ties_go_up(dict(pairs).get("--direction", "higher"))
    for index, (flag, text) in enumerate(pairs):
        if flag in (*_THRESHOLDS, *_RESULTS) and text:
            items = text.split(",")
            numbers = [threshold_of(item, order, ties_up if flag in _THRESHOLDS else None) for item in items]
            texts = [item if number is None else f"{number:g}" for item, number in zip(items, numbers, strict=True)]
            joined[index] = f"{flag}={','.join(texts)}"
    return joined
