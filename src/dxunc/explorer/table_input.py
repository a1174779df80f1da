"""A tab's table, uploaded or pasted: the reader's controls, and the lists of its columns."""

from collections.abc import Iterable, Sequence
from typing import Any

from htmltools import TagChild
from shiny import ui

from dxunc.explorer.commands import Flags
from dxunc.explorer.controls import Choice, Control, Incomplete, Number, Offered, Switch, Text, Value
from dxunc.explorer.form import File, Form
from dxunc.explorer.widgets import folded, hint, row
from dxunc.reading.reader import DataTable, read_table

PASTED = "pasted.txt"
_FOUND = {"": "from the file"}
_DELIMITERS = {",": "comma", ";": "semicolon", "tab": "tab", "space": "spaces", "|": "bar"}
_ENCODINGS = {
    "utf-8": "UTF-8",
    "utf-16": "UTF-16",
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp850": "DOS Western",
    "mac_roman": "Mac Roman",
    "gb18030": "Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
}
TABLE_INPUTS: dict[str, "TableInput"] = {}
"""By the name of their file box."""


class TableInput:
    def __init__(self, tab: str, example: str) -> None:
        self.place = f"{tab}_file"
        self.text = Text(f"{tab}_text", "Or paste cells from a spreadsheet", placeholder=example, rows=3)
        self._tab = tab
        self.columns: list[Offered] = []
        self._lists = [
            Text(f"{tab}_{name}", label, placeholder=f"such as {such}", option=name)
            for name, label, such in (
                ("where", "Filters", "age>=70; sex=F"),
                ("missing", "Missing codes", "-999; haemolysed"),
                ("censored", "Censored words", "ND=<0.5; No Ct=>40"),
            )
        ]
        self._shape: list[Control[object]] = [
            Text(f"{tab}_stack", "Stack these columns", placeholder="such as Day 1..Day 5", option="stack"),
            Text(f"{tab}_spread", "Spread tests into columns", placeholder="such as test=result", option="spread"),
            Text(f"{tab}_join", "Join rows by", placeholder="an id column", option="join"),
            Text(f"{tab}_order", "Grades, lowest first", placeholder="such as neg,1+,2+", option="order"),
            Switch(f"{tab}_transpose", "Transpose: the names stand in the first column", option="transpose"),
        ]
        self._layout: list[Control[object]] = [
            Text(f"{tab}_sheet", "Sheet", placeholder="name or number", option="sheet"),
            Text(f"{tab}_section", "Section", placeholder="a number, or all", option="section"),
            Number(
                f"{tab}_header_row",
                "Header row",
                least=0,
                below=1e5,
                whole=True,
                placeholder="0: none",
                option="header_row",
            ),
            Text(f"{tab}_summary_rows", "Summary rows", placeholder="14,15 or none", option="summary_rows"),
            Choice(
                f"{tab}_decimal", "Decimal mark", "", choices=_FOUND | {".": "point", ",": "comma"}, option="decimal"
            ),
            Choice(f"{tab}_delimiter", "Separator", "", choices=_FOUND | _DELIMITERS, option="delimiter"),
            Choice(f"{tab}_encoding", "Encoding", "", choices=_FOUND | _ENCODINGS, option="encoding"),
        ]
        self.reading: list[Control[object]] = [*self._lists, *self._shape, *self._layout]
        """The reader's options."""
        TABLE_INPUTS[self.place] = self

    def column(
        self, name: str, label: str, option: str = "", blank: str = "", described_by: Sequence[Control[object]] = ()
    ) -> Offered:
        """A new control that lists the table's columns. An optional one has words for its `blank`."""
        self.columns.append(Offered(f"{self._tab}_{name}", label, "", blank, 1, described_by, option=option or name))
        return self.columns[-1]

    def boxes(self) -> TagChild:
        return row(ui.input_file(self.place, "Upload a file", width="100%"), self.text)

    def more(self, *others: TagChild) -> TagChild:
        """The reader's options, folded away. `others` are further controls for the table's shape."""
        return ui.div(
            folded(
                "Filters, missing and censored results",
                row(*self._lists),
                hint("Separate several filters, codes or words with semicolons."),
            ),
            folded(
                "Another layout, or results that are grades",
                *others,
                row(*self._shape[:4]),
                hint("Grades are read as 0, 1, 2 and so on. Type that number as the threshold."),
                *self._shape[4:],
            ),
            folded("How to read the file", row(*self._layout[:4]), row(*self._layout[4:])),
        )

    def file(self, form: Form) -> File | None:
        """Pasted text, or else the upload."""
        pasted = form[self.text]
        return File(PASTED, pasted.encode()) if pasted else form.files.get(self.place)

    def need(self, form: Form) -> File:
        if (file := self.file(form)) is None:
            raise Incomplete(f"Upload a file or paste cells in the {self._tab.capitalize()} tab.")
        return file

    def options(self, form: Form) -> dict[str, Any]:
        """The reader's options that are set."""
        given: dict[str, object] = {str(own.option): own.items(form[own]) for own in self._lists}
        given |= {str(own.option): form[own] for own in (*self._shape, *self._layout)}
        return {name: value for name, value in given.items() if value not in (None, "", []) and value is not False}

    def key(self, form: Form, *more: object) -> tuple[File, str]:
        """A key for `Form.remember`, which changes with the file, the reader's options and `more`."""
        return self.need(form), repr((self.options(form), more))

    def read(self, form: Form, columns: Iterable[str] | None, filtered: bool = True) -> DataTable:
        options = {name: value for name, value in self.options(form).items() if filtered or name != "where"}
        return read_table(self.need(form).open(), columns, **options)

    def header(self, form: Form) -> list[str]:
        return form.remember(self.place, self.key(form), lambda: self.read(form, [], filtered=False).columns)

    def chosen(self, form: Form, *controls: Offered) -> list[str]:
        """The columns that these controls name. None of them may be empty."""
        self.header(form)
        if absent := [str(control) for control in controls if not form[control]]:
            listed = " and ".join(filter(None, [", ".join(absent[:-1]), absent[-1]]))
            raise Incomplete(f"Choose {listed} in the {self._tab.capitalize()} tab.")
        return [form[control] for control in controls]

    def mend(self, form: Form, option: str, value: str | float) -> dict[str, Value] | None:
        """The change that gives one of the reader's options a value. A list gets one more item."""
        for own in self._lists:
            if own.option == option:
                return {own.name: "; ".join([*own.items(form[own]), str(value)])}
        return {own.name: value for own in self.reading if own.option == option} or None

    def flags(self, form: Form) -> Flags:
        name = self.need(form).name
        return {"data": "./-" if name == "-" else name, **self.options(form)}
