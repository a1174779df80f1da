"""Wiring one browser tab to its state: inputs and uploads in; views, values and files out."""

import asyncio
import base64
import gc
import math

from htmltools import TagChild
from shiny import Inputs, Outputs, Session, reactive, render, ui

from dxunc.explorer import downloads, panel, view
from dxunc.explorer.controls import CONTROLS
from dxunc.explorer.form import File
from dxunc.explorer.messages import attempt
from dxunc.explorer.state import Start, State
from dxunc.explorer.table_input import TABLE_INPUTS
from dxunc.explorer.tabs import TABS
from dxunc.explorer.uploads import Inbox
from dxunc.explorer.warm_up import Warmer


class Connection:
    """Shiny makes one for each browser tab. Only the tab that is on the screen is drawn again after a change."""

    def __init__(
        self, start: Start, inbox: Inbox, warmer: Warmer, inputs: Inputs, outputs: Outputs, session: Session
    ) -> None:
        self._state, self._warmer, self._inputs, self._session = State(start), warmer, inputs, session
        self._state.news()  # the page came with these
        self._sent: dict[str, object] = {}
        self._programs = self._state.programs()
        self._changes = reactive.Value(0)
        reactive.effect(priority=1)(self._follow)
        reactive.effect(reactive.event(inputs.download)(self._download))
        for tab in TABS:
            self._add_output(outputs, tab)
        inbox.serve(session, (panel.STUDY_FILE, *TABLE_INPUTS), self._receive)
        session.on_ended(self._close)

    def _add_output(self, outputs: Outputs, tab: view.Tab) -> None:
        @outputs(id=f"{tab.key}_result")
        @render.ui
        def _() -> TagChild:
            self._changes()
            self._warmer.make_way(math.inf)
            try:
                return view.render(self._state, tab)
            finally:
                self._warmer.make_way()

    async def _follow(self) -> None:
        sent = {name: self._inputs[name]() for name in CONTROLS if self._inputs[name].is_set()}
        fresh = {name: value for name, value in sent.items() if name not in self._sent or value is not self._sent[name]}
        self._sent = sent
        if self._state.change(fresh):
            await self._changed()

    async def _receive(self, place: str, file: File) -> None:
        if (error := attempt(lambda: self._state.receive(place, file)).error) is not None:
            ui.notification_show(error, type="error", duration=None)
        await self._changed()

    async def _changed(self) -> None:
        self._warmer.make_way()
        await self._session.send_custom_message("show", dict(self._state.news()))
        with reactive.isolate():
            self._changes.set(self._changes() + 1)
        if (programs := self._state.programs()) != self._programs:
            self._programs = programs
            self._warmer.ask(self._state)

    async def _download(self) -> None:
        button = self._inputs.download()
        made = attempt(lambda: downloads.make(self._state, button))
        if made.value is None:
            ui.notification_show(f"The file was not made. {made.error}", type="error", duration=None)
            return
        file, remark = made.value
        await self._session.send_custom_message(
            "save", {"name": file.name, "content": base64.b64encode(file.content).decode()}
        )
        if remark:
            ui.notification_show(remark, type="warning", duration=20)

    def _close(self) -> None:
        """Free the user's data now. Figures and Shiny's own objects hold them in cycles, hence the collection."""
        self._warmer.forget(self._state)
        self._sent.clear()
        vars(self._state).clear()
        for delay in (0.1, 10):  # the second is for what a step of the warm-up still held
            asyncio.get_running_loop().call_later(delay, gc.collect)
