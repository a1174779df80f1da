"""The tabs that take a user's data: fitting a study, and estimating the assay."""

import contextlib
import io
import re
from typing import Any

from shiny import reactive, render, ui

from dxunc import lab, plot, tables
from dxunc.explorer import settings, widgets
from dxunc.explorer.state import State, Upload
from dxunc.files.data import complete_rows, read_groups
from dxunc.files.reader import read_table
from dxunc.fitting.study import fit_groups
from dxunc.model.study import Study
from dxunc.plot import style


def _reading(state: State, tab: str, filtered: bool = True) -> dict[str, Any]:
    """The reader's options, from the boxes of `page._reader`."""
    texts = {name: state.inputs[f"{tab}_{name}"]().strip() or None for name in ("sheet", "decimal", "missing", "where")}
    texts["where"] = texts["where"] if filtered else None
    return texts | {"section": state.inputs[f"{tab}_section"]()}


def connect_data(state: State) -> None:
    inputs, upload = state.inputs, Upload(state.inputs, "data_file")

    def read(columns: list[str]) -> Any:
        file = upload.open()
        return None if file is None else read_table(file, columns, **_reading(state, "data", filtered=False))

    @reactive.effect
    async def _offer_columns() -> None:
        with contextlib.suppress(*widgets.BAD_INPUT):  # the result below shows the message
            if (table := read([])) is not None:
                for name in ("data_value", "data_label"):
                    await state.offer(name, table.columns)

    @reactive.effect
    async def _offer_labels() -> None:
        with contextlib.suppress(*widgets.BAD_INPUT):
            if (label := inputs.data_label()) and (table := read([label])) is not None:
                spelling = dict(zip(table.labels(label), table.texts(label), strict=True))
                spelling |= {code: text for text, code in table.aliases(label).items() if code in spelling}
                await state.offer("data_diseased", sorted(text for key, text in spelling.items() if key)[:50])

    @reactive.calc
    def fitted() -> Study | None:
        chosen = [inputs[f"data_{name}"]() for name in ("value", "label", "diseased")]
        if (file := upload.open()) is None or not all(chosen):
            read([])
            return None
        transform = None if inputs.data_transform() == "none" else inputs.data_transform()
        return fit_groups(read_groups(file, *chosen, **_reading(state, "data")), inputs.data_family(), transform, False)

    def checks() -> Any:
        if (study := fitted()) is None:
            return widgets.hint("Upload a file, then choose its columns and the label that means disease.")
        status, parts = None, [widgets.table(study.fit.table(), caption=True)]
        if state.base().fit is study.fit:
            study = study.replace(threshold=inputs.threshold(), direction=inputs.direction())
            parts.insert(0, widgets.table(tables.counted(study)))
            words = "This fit is in use. Set the threshold and the assay in the side panel."
            status = ui.div(words, class_="alert alert-success")
        pictures = (widgets.picture(draw(study, ax=style.detached((5.8, 3.2)))) for draw in (plot.densities, plot.qq))
        return ui.TagList(status, ui.div(*map(ui.div, pictures), class_="pair"), *parts)

    @render.ui
    def data_result() -> Any:
        return widgets.attempt(checks)

    @reactive.effect
    @reactive.event(inputs.data_use)
    async def _use() -> None:
        with contextlib.suppress(*widgets.BAD_INPUT):
            if (study := fitted()) is not None:
                await state.load(study.replace(direction=inputs.direction()), "own")


def _pasted(text: str, profile: bool) -> io.StringIO:
    """Pasted results as a table. Tabs, semicolons and spaces part the cells, and so does a comma before a space."""
    lines = [re.split(r",?[\t; ]+", line.strip().rstrip(",")) for line in text.splitlines() if line.strip()]
    if profile:
        lines = [line[0].split(",", 1) if len(line) == 1 else line for line in lines]
        rows = [f"{' '.join(line[:-1])}\t{line[-1]}" for line in lines]
    else:
        rows = [f"control\t{cell}" for line in lines for cell in line]
    file = io.StringIO("\n".join(["level\tresult", *rows]))
    file.name = "the pasted results"
    return file


def connect_assay(state: State) -> None:
    inputs, upload = state.inputs, Upload(state.inputs, "assay_file")

    @reactive.effect
    async def _offer_columns() -> None:
        with contextlib.suppress(*widgets.BAD_INPUT):
            if (file := upload.open()) is not None:
                columns = read_table(file, [], **_reading(state, "assay", filtered=False)).columns
                for name in ("assay_value", "assay_level"):
                    await state.offer(name, columns, columns[0] if len(columns) == 1 else None)

    def estimate() -> tuple[Any, str] | None:
        profile = inputs.assay_mode() == "profile"
        file: Any = upload.open()
        columns, options = [inputs.assay_value(), inputs.assay_level()][: 1 + profile], _reading(state, "assay")
        if inputs.assay_text().strip():
            file, columns = _pasted(inputs.assay_text(), profile), ["result", "level"]
            options = {name: options[name] for name in ("decimal", "missing")}
        if file is None:
            return None
        table = read_table(file, filter(None, columns), **options)
        if not all(columns):
            return None
        (values,) = complete_rows(table, columns[:1])
        if profile:
            return lab.precision_profile(values, table.labels(columns[1]), form=inputs.form()), table.notes[0]
        threshold = settings.required({"at": inputs.threshold()}, "at", "The threshold")
        return lab.control_sample(
            values, threshold, robust=inputs.assay_robust(), titres=inputs.assay_titres()
        ), table.notes[0]

    def shown() -> Any:
        if (found := estimate()) is None:
            return widgets.hint(
                "Paste or upload control results. The grey zone is drawn around the side panel's threshold."
            )
        result, rows = found
        parts = [ui.div(widgets.table(result.table(), caption=True), widgets.hint(rows))]
        if isinstance(result, lab.Profile):
            parts.append(
                ui.div(
                    widgets.picture(plot.precision_profile(result, unit=inputs.unit(), ax=style.detached((5.8, 3.6))))
                )
            )
        in_use = all(inputs[name]() == value for name, value in panel(result).items())
        return ui.TagList(
            ui.div("This assay is in use.", class_="alert alert-success") if in_use else None,
            ui.div(*parts, class_="pair"),
        )

    def panel(result: Any) -> dict[str, Any]:
        values = settings.values_of(state.base().replace(assay=result.assay))
        return {name: values[name] for name in ("b0", "b1", "n_qc", "form")}

    @render.ui
    def assay_result() -> Any:
        return widgets.attempt(shown)

    @reactive.effect
    @reactive.event(inputs.assay_use)
    async def _use() -> None:
        with contextlib.suppress(*widgets.BAD_INPUT):
            if (found := estimate()) is not None:
                await state.show(panel(found[0]))
