"""The flags that say how a data file is read."""

import re
from argparse import SUPPRESS, Action, ArgumentParser, _ArgumentGroup
from collections.abc import Sequence

READER = (
    *("where", "missing", "censored", "sheet", "decimal", "delimiter", "encoding"),
    *("header_row", "section", "summary_rows", "join", "stack", "spread", "transpose", "order"),
)
DESIGN = ("cluster", "weights", "strata", "verified_by")
COLUMNS = ("value", "label", "diseased", "nondiseased", "count", "diseased_column", "nondiseased_column", *DESIGN)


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
    add("--where", action="append", metavar="FILTER", help="keep rows such as 'age>=70', 'age=70..79' or 'level=QC 2'")
    add("--missing", action="append", metavar="CODE", help="a code for a test that gave no result at all, such as -999")
    add(
        "--censored",
        action="append",
        metavar="WORD=LIMIT",
        help="a word for a result beyond the range: 'Undetermined=>40' or 'ND=<0.5'",
    )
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
    add("--order", metavar="GRADES", help="results that are words, from the lowest: neg,1+,2+; --threshold may be one")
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
        help="the other group's label, to leave out the rest; may be repeated",
    )
    add("--count", metavar="COLUMN", help="in a frequency table, the number of patients that each row stands for")
    add("--diseased-column", metavar="COLUMN", help="instead of --value and --label: the diseased results")
    add("--nondiseased-column", metavar="COLUMN", help="and the nondiseased results")


def with_ranks(words: Sequence[str]) -> list[str]:
    """The command's words, with each grade of --order in a threshold or result replaced by the number it is read as."""
    flags, joined = ("--order", "--threshold", "--thresholds", "--x", "--result"), list[str]()
    if not any(word.partition("=")[0] == "--order" for word in words):
        return list(words)
    from dxunc.reading.grades import key_of

    for word in words:  # as --flag=value, a grade may begin with a minus
        if joined and joined[-1] in flags and not re.match("--[a-z]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    pairs = [word.partition("=") for word in joined]
    order = [key_of(own) for flag, _, text in pairs if flag == "--order" for own in text.split(",")]
    for index, (flag, _, text) in enumerate(pairs):
        if flag in flags[1:] and text:
            items = (str(order.index(key_of(own))) if key_of(own) in order else own for own in text.split(","))
            joined[index] = f"{flag}={','.join(items)}"
    return joined
