"""One browser tab's study. Nothing here is shared between tabs."""

import io
from pathlib import Path
from typing import Any

from shiny import Inputs, Session, reactive

from dxunc.explorer import settings
from dxunc.model.study import Study


class Upload:
    """An uploaded file, moved from the disk into memory as soon as it has arrived."""

    def __init__(self, inputs: Inputs, name: str) -> None:
        self.content: reactive.Value[tuple[str, bytes] | None] = reactive.Value(None)

        @reactive.effect
        @reactive.event(inputs[name])
        def _take() -> None:
            for info in inputs[name]():
                path = Path(info["datapath"])
                self.content.set((info["name"], path.read_bytes()))
                path.unlink()

    def open(self) -> io.BytesIO | None:
        if (content := self.content()) is None:
            return None
        file = io.BytesIO(content[1])
        file.name = content[0]
        return file


class State:
    """The loaded study, and the side panel laid over it."""

    def __init__(self, start: settings.Start, inputs: Inputs, session: Session) -> None:
        self.start, self.inputs, self.session = start, inputs, session
        self.base = reactive.Value(start.study)
        self._names = list(settings.values_of(start.study))
        self._values = reactive.calc(lambda: {name: inputs[name]() for name in self._names})

    def study(self) -> Study:
        return settings.study_of(self._values(), self.base())

    def options(self) -> dict[str, Any]:
        """The level and method, as every analysis takes them."""
        options = {
            "level": settings.required({"level": self.inputs.level()}, "level", "The level"),
            "method": self.inputs.method(),
        }
        if options["method"] == "montecarlo":
            options |= {"seed": self.start.seed, "draws": self.start.draws or 20_000}
        return options

    def digits(self) -> Any:
        return self.inputs.digits()

    async def show(self, values: dict[str, Any], ranges: dict[str, Any] | None = None) -> None:
        await self.session.send_custom_message("show", {"values": values, "ranges": ranges or {}})

    async def load(self, study: Study, source: str) -> None:
        """Put a study into the panel."""
        self.base.set(study)
        await self.show(settings.values_of(study) | {"source": source}, settings.slider_ranges(study))

    async def offer(self, name: str, options: list[str], selected: str | None = None) -> None:
        """Fill a list with text from a user's file."""
        await self.session.send_custom_message("options", {"name": name, "options": options, "selected": selected})
