"""Receiving files. They go from the request into memory, and no path is ever involved.

Shiny's own upload writes to the disk, and hands over the path as an input, which a client can also set itself.
So its two messages are answered here, and its file inputs are never read.
"""

import secrets
from collections.abc import Awaitable, Callable, Collection

from shiny import Session
from shiny.types import Jsonifiable, SafeException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response

from dxunc.explorer.form import File
from dxunc.text.table import printable

_MOST_OPEN = 3
"""Of one tab's unfinished uploads, older ones than these are dropped."""


def _name(files: object) -> str:
    match files:
        case [{"name": str(name)}]:
            return printable(name.encode(errors="replace").decode())[-200:].replace("\\", "/").rpartition("/")[2]
    raise SafeException("Choose one file.")


class Inbox:
    """The uploads under way. Each has a secret ticket, which only the tab that asked for it can redeem."""

    def __init__(self) -> None:
        self._arrived: dict[str, bytes | None] = {}

    async def post(self, request: Request) -> Response:
        """Take a file's bytes. `Guard` has limited their number."""
        ticket = request.path_params["ticket"]
        try:
            content = await request.body() if ticket in self._arrived else None
        except ClientDisconnect:
            content = None
        if content is None or ticket not in self._arrived:  # the tab may have closed meanwhile
            return PlainTextResponse("This upload was not announced. Choose the file again.", 400)
        self._arrived[ticket] = content
        return PlainTextResponse("OK")

    def serve(self, session: Session, places: Collection[str], take: Callable[[str, File], Awaitable[None]]) -> None:
        """Give `take` each file that the session uploads to one of the places."""
        names: dict[str, str] = {}

        def drop(keep: int = 0) -> None:
            for ticket in list(names)[: max(len(names) - keep, 0)]:
                del names[ticket], self._arrived[ticket]

        async def begin(files: object) -> Jsonifiable:
            name, ticket = _name(files), secrets.token_urlsafe(24)
            names[ticket], self._arrived[ticket] = name or "data", None
            drop(_MOST_OPEN)
            return {"jobId": ticket, "uploadUrl": f"upload/{ticket}"}

        async def end(ticket: object, place: object) -> None:
            if isinstance(ticket, str) and ticket in names:
                name, content = names.pop(ticket), self._arrived.pop(ticket)
                if isinstance(place, str) and place in places and content is not None:
                    return await take(place, File(name, content))
            raise SafeException("The upload did not arrive. Choose the file again.")

        session.set_message_handler("uploadInit", begin)
        session.set_message_handler("uploadEnd", end)
        session.on_ended(drop)
