"""Wiring one browser tab to its state: the user's steps in; views, values and files out.

The page sends its steps in batches, in the order in which they were taken, and waits for the answer to each batch. A
step sets controls, hands in an upload or saves a file. So a file holds all that was entered before its button's click.
"""

import asyncio
import base64
import gc
import math
from functools import partial

from htmltools import TagChild
from shiny import Inputs, Outputs, Session, reactive, render, ui

from dxunc.explorer import downloads, view
from dxunc.explorer.messages import attempt
from dxunc.explorer.state import Start, State
from dxunc.explorer.tabs import TABS
from dxunc.explorer.uploads import Inbox
from dxunc.explorer.warm_up import Warmer


class Connection:
    """Shiny makes one for each browser tab. Only the tab that is on the screen is drawn again after a change."""

    def __init__(
        self, start: Start, inbox: Inbox, warmer: Warmer, inputs: Inputs, outputs: Outputs, session: Session
    ) -> None:
        self._state = State(start)
        self._state.news()  # the page came with these
        self._inbox = inbox
        self._ticket = inbox.admit(session)
        self._warmer = warmer
        self._inputs = inputs
        self._session = session
        self._programs = self._state.programs()
        self._changes = reactive.Value(0)
        reactive.effect(priority=2)(self._welcome)
        reactive.effect(priority=1)(reactive.event(inputs.steps)(self._follow))
        for tab in TABS:
            self._add_output(outputs, tab)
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

    async def _welcome(self) -> None:
        await self._session.send_custom_message("welcome", {"uploadUrl": f"upload/{self._ticket}"})

    async def _follow(self) -> None:
        """Take a batch of steps, and answer it. A step's error stays on the page until the next batch."""
        self._warmer.make_way()
        steps = self._inputs.steps()
        files: list[dict[str, str]] = []
        outcomes = [attempt(partial(self._take, step, files)) for step in (steps if isinstance(steps, tuple) else ())]
        errors = [outcome.error for outcome in outcomes if outcome.error]
        await self._session.send_custom_message("answer", {**self._state.news(), "files": files, "errors": errors})
        if any(outcome.value for outcome in outcomes):
            self._changes.set(self._changes() + 1)
        if (programs := self._state.programs()) != self._programs:
            self._programs = programs
            self._warmer.ask(self._state)

    def _take(self, step: object, files: list[dict[str, str]]) -> bool:
        """Take one step, and say whether it changed anything. A file to save is added to `files`."""
        match step:
            case {"set": dict(values)}:
                return self._state.change(values)
            case {"upload": str(place), "name": str(name)}:
                self._state.receive(place, self._inbox.take(self._ticket, name))
                return True
            case {"save": str(button)}:
                made = attempt(partial(downloads.make, self._state, button))
                if made.value is None:
                    raise ValueError(f"The file was not made. {made.error}")
                file, remark = made.value
                files.append({"name": file.name, "content": base64.b64encode(file.content).decode()})
                if remark:
                    ui.notification_show(remark, type="warning", duration=20)
        return False

    def _close(self) -> None:
        """Free the user's data now. Figures and Shiny's own objects hold them in cycles, hence the collection."""
        self._warmer.forget(self._state)
        vars(self._state).clear()
        for delay in (0.1, 10):  # the second is for what a step of the warm-up still held
            asyncio.get_running_loop().call_later(delay, gc.collect)
