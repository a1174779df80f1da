"""A tab's table, uploaded or pasted: the reader's controls, and the lists of its columns."""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import Any

from htmltools import TagChild
from shiny import ui

from dxunc.catalogue.flags import Flags
from dxunc.explorer import answers
from dxunc.explorer.boxes import Number
from dxunc.explorer.controls import Control, Incomplete, Items, Offered, Select, Switch, Text
from dxunc.explorer.form import File, Form
from dxunc.explorer.scopes import NOBODY, Owner, Scope
from dxunc.explorer.widgets import folded, hint, row, upload
from dxunc.reading.reader import DataTable, read_table
from dxunc.text.stop import accepting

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
_CHOOSING_ROWS = ("where", "sheet", "section", "stack")

TABLE_INPUTS: dict[str, "TableInput"] = {}
"""By the name of their file box."""


def _is_correction(old: bytes, new: bytes) -> bool:
    """Whether the new text is the old one with a line typed on, added, changed or taken out."""
    old_lines = Counter(old.splitlines())
    new_lines = Counter(new.splitlines())
    if (old_lines - new_lines).total() > 1 or (new_lines - old_lines).total() > 3:
        return False
    return old_lines.total() >= 3 or new.startswith(old) or old.startswith(new)


class TableInput:
    """`scope` holds the settings that belong to one file: the reader's options, and any that a tab adds `of_a_file`."""

    def __init__(self, tab: str, example: str) -> None:
        self.place = f"{tab}_file"
        self.text = Text(f"{tab}_text", "Or paste cells from a spreadsheet", placeholder=example, rows=3)
        self._tab = tab
        self.columns: list[Offered] = []
        self._lists = [
            Items(f"{tab}_{name}", label, placeholder=f"such as {such}", option=name)
            for name, label, such in (
                ("where", "Filters", "age>=70; sex=F"),
                ("missing", "Missing codes", "-999; insulin=0"),
                ("censored", "Censored words", "ND=<0.5; *=<"),
                ("censored_by", "Column of < and >", "comparator"),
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
                unit="number",
                placeholder="0: none",
                option="header_row",
            ),
            Text(f"{tab}_summary_rows", "Summary rows", placeholder="14,15 or none", option="summary_rows"),
            Select(
                f"{tab}_decimal", "Decimal mark", "", choices=_FOUND | {".": "point", ",": "comma"}, option="decimal"
            ),
            Select(f"{tab}_delimiter", "Separator", "", choices=_FOUND | _DELIMITERS, option="delimiter"),
            Select(f"{tab}_encoding", "Encoding", "", choices=_FOUND | _ENCODINGS, option="encoding"),
        ]
        self.reading: list[Control[object]] = [*self._lists, *self._shape, *self._layout]
        """The reader's options."""
        self.of_a_file = list(self.reading)
        self.scope = Scope.of(self._file_in_use, self.of_a_file)
        TABLE_INPUTS[self.place] = self

    def column(self, name: str, label: str, option: str = "", blank: str = " ") -> Offered:
        """A new control that lists the table's columns. An optional one has words for its `blank`."""
        self.columns.append(Offered(f"{self._tab}_{name}", label, placeholder=blank, option=option or name))
        return self.columns[-1]

    def boxes(self) -> TagChild:
        return row(upload(self.place, "Upload a file"), self.text)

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

    def take_text(self, form: Form) -> None:
        """Make the text in the box the table, in the place of any upload."""
        old = form.files.pop(self.place, None)
        if content := form[self.text].encode():
            is_same = old is not None and old.name == PASTED and _is_correction(old.content, content)
            form.files[self.place] = File(PASTED, content, old.identity if old and is_same else "")

    def need(self, form: Form) -> File:
        form[self.text]  # text that was refused has its own message
        if self.place not in form.files:
            raise Incomplete(f"Upload a file or paste cells in the {self._tab.capitalize()} tab.")
        return form.files[self.place]

    def _file_in_use(self, form: Form) -> Owner:
        file = form.files.get(self.place)
        return NOBODY if file is None else Owner(rows=(file.identity,))

    def owner(self, form: Form, *columns: Offered) -> Owner:
        """The results in these columns, as that to which a threshold, a name or a claim belongs."""
        names = form.texts(*columns)
        if self.place not in form.files or not all(names):
            return NOBODY
        choosing = (control for control in self.reading if control.option in _CHOOSING_ROWS)
        return Owner(names, (form.files[self.place].identity, *form.texts(*choosing)))

    def data(self, form: Form, *columns: Control[object]) -> tuple[object, ...]:
        """The very cells in use, as that for which a stop is answered. A correction makes them other data."""
        file = form.files.get(self.place)
        return file and file.digest, self.owner(form), form.texts(*columns)

    def options(self, form: Form) -> dict[str, Any]:
        """The reader's options that are set."""
        given: dict[str, object] = {control.option: control.items(form) for control in self._lists}
        given |= {control.option: form[control] for control in (*self._shape, *self._layout)}
        return {name: value for name, value in given.items() if value not in (None, "", []) and value is not False}

    def key(self, form: Form, *more: object) -> tuple[File, str]:
        """A key for `Form.remember`, which changes with the file, the reader's options and `more`."""
        return self.need(form), repr((self.options(form), more))

    def read(self, form: Form, columns: Iterable[str] | None, filtered: bool = True) -> DataTable:
        options = {name: value for name, value in self.options(form).items() if filtered or name != "where"}
        return read_table(self.need(form).open(), columns, **options)

    def header(self, form: Form) -> list[str]:
        with accepting(answers.ever_accepted(form)):
            return form.remember(self.place, self.key(form), lambda: self.read(form, [], filtered=False).columns)

    def chosen(self, form: Form, *controls: Offered) -> list[str]:
        """What these lists name. None of them may be empty, and no column may play two parts."""
        self.header(form)
        if absent := [str(control) for control in controls if not form[control]]:
            listed = " and ".join(filter(None, [", ".join(absent[:-1]), absent[-1]]))
            raise Incomplete(f"Choose {listed} in the {self._tab.capitalize()} tab.")
        for first, second in itertools.combinations((control for control in controls if control in self.columns), 2):
            if form[first] == form[second]:
                raise ValueError(f"{first} and {second} are both the column {form[first]!r}. Choose two columns.")
        return [form[control] for control in controls]

    def flags(self, form: Form) -> Flags:
        name = self.need(form).name
        return {"data": "./-" if name == "-" else name, **self.options(form)}
