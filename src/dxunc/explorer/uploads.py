"""Receiving files. They go from the request into memory, and no path is ever involved.

Shiny's own upload writes to the disk, and hands over the path as an input, which a client can also set itself.
So it is switched off here.
"""

import secrets

from shiny import Session
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response

from dxunc.explorer.form import File
from dxunc.text.table import printable


class Inbox:
    """The latest upload of each browser tab, under a secret ticket that only that tab knows."""

    def __init__(self) -> None:
        self._arrived: dict[str, bytes | None] = {}

    def admit(self, session: Session) -> str:
        """The ticket of a new tab, which holds until the tab closes."""
        ticket = secrets.token_urlsafe(24)
        self._arrived[ticket] = None

        def forget() -> None:
            del self._arrived[ticket]

        session.on_ended(forget)
        for message in ("uploadInit", "uploadEnd"):
            session.set_message_handler(message, None)
        return ticket

    async def post(self, request: Request) -> Response:
        """Take a file's bytes. `Guard` has limited their number."""
        ticket = request.path_params["ticket"]
        try:
            content = await request.body() if ticket in self._arrived else None
        except ClientDisconnect:
            content = None
        if content is None or ticket not in self._arrived:  # the tab may have closed meanwhile
            return PlainTextResponse("This upload belongs to no open page.", 400)
        self._arrived[ticket] = content
        return PlainTextResponse("OK")

    def take(self, ticket: str, name: str) -> File:
        """Hand over what has arrived, under the name that the client gives it."""
        content = self._arrived[ticket]
        if content is None:
            raise ValueError("The upload did not arrive. Choose the file again.")
        self._arrived[ticket] = None
        name = printable(name.encode(errors="replace").decode())[-200:]
        return File(name.replace("\\", "/").rpartition("/")[2] or "data", content)
