"""Wiring one session's inputs to its outputs and downloads."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from shiny import Inputs, Outputs, Session, reactive, render, ui

from dxunc import examples
from dxunc.explorer import displays, uploads, widgets
from dxunc.explorer.settings import Start
from dxunc.explorer.state import State, Upload
from dxunc.files import output, study_file
from dxunc.plot import style
from dxunc.reporting.page import report


def _show(outputs: Outputs, name: str, make: Callable[[], Any]) -> None:
    @outputs(id=name)
    @render.ui
    def _() -> Any:
        return widgets.attempt(make)


def _download(outputs: Outputs, name: str, filename: str, make: Callable[[], str | bytes]) -> None:
    @outputs(id=name)
    @render.download(filename=filename)
    def _() -> Iterator[str | bytes]:
        try:
            yield make()
        except widgets.BAD_INPUT as error:
            ui.notification_show(f"{filename} was not made. {error}", type="error")
            raise


def _connect_tab(state: State, outputs: Outputs, tab: str) -> None:
    figure, table = partial(displays.figure, state, tab), partial(displays.table, state, tab)
    if tab != "design":
        _show(outputs, f"{tab}_plot", lambda: widgets.picture(figure(live=True)))
        _download(outputs, f"{tab}_png", f"{tab}.png", lambda: style.render(figure(), ".png", 200))
        _download(outputs, f"{tab}_svg", f"{tab}.svg", lambda: style.render(figure(), ".svg"))
    if tab != "map":
        _show(outputs, "design_result" if tab == "design" else f"{tab}_table", lambda: widgets.table(table()))
        _download(outputs, f"{tab}_csv", f"{tab}.csv", lambda: output.to_csv(table().data))
    _show(outputs, f"{tab}_command", lambda: ui.TagList(*map(ui.pre, displays.commands(state, tab))))


def _connect_sources(state: State, outputs: Outputs) -> None:
    inputs, upload = state.inputs, Upload(state.inputs, "study_file")
    own = [state.start.study]
    problem = reactive.Value("")

    @reactive.effect
    @reactive.event(inputs.source, ignore_init=True)
    async def _switch() -> None:
        name, base = inputs.source(), state.base()
        is_own = all(base is not getattr(examples, example) for example in examples.__all__)
        own[0] = base if is_own else own[0]
        if name in examples.__all__:
            await state.load(getattr(examples, name), name)
        elif not is_own:
            await state.load(own[0], "own")

    @reactive.effect
    @reactive.event(upload.content)
    async def _open() -> None:
        try:
            if (file := upload.open()) is not None:
                await state.load(study_file.load_study(file), "own")
            problem.set("")
        except widgets.BAD_INPUT as error:
            problem.set(str(error))

    _show(
        outputs,
        "study_message",
        lambda: ui.div(problem(), class_="alert alert-danger", role="alert") if problem() else None,
    )


def connect(start: Start, inputs: Inputs, outputs: Outputs, session: Session) -> None:
    state = State(start, inputs, session)
    for tab in ("accuracy", "posterior", "map", "design"):
        _connect_tab(state, outputs, tab)
    _connect_sources(state, outputs)
    uploads.connect_data(state)
    uploads.connect_assay(state)
    _download(outputs, "save_study", "study.toml", lambda: study_file.dumps(state.study()))
    _download(
        outputs, "save_report", "report.html", lambda: report(state.study(), digits=state.digits(), **state.options())
    )
