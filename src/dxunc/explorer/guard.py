"""What keeps patients' data on this machine: checks on every request, and headers on every answer."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

UPLOAD_BYTES = 50 * 2**20
TOO_LARGE = f"A file or paste may have at most {UPLOAD_BYTES >> 20} MiB. Export fewer columns, or use the command line."
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-inline'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "font-src 'self' data:; frame-ancestors 'none'; form-action 'self'; base-uri 'self'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """ASGI middleware that refuses other sites' pages and oversized uploads."""

    def __init__(self, app: ASGIApp, host: str) -> None:
        self.app = app
        self.host = host.lower()  # a host's name has no case, and browsers send it in lower case

    def _is_ours(self, authority: str) -> bool:
        """Another site's name that resolves to this machine is not."""
        try:
            name = urlsplit(f"//{authority}").hostname or ""
            return (
                name == self.host
                or is_loopback(name)
                or (not is_loopback(self.host) and bool(ipaddress.ip_address(name)))
            )
        except ValueError:
            return False

    def _refusal(self, headers: Headers) -> tuple[str, int] | None:
        authority = headers.get("host", "")
        foreign = headers.get("origin", f"http://{authority}") != f"http://{authority}"
        if (
            foreign
            or not self._is_ours(authority)
            or headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        ):
            return "dxunc answers only its own page. Type its address into the browser.", 403
        length = headers.get("content-length", "0")
        if "transfer-encoding" in headers or not length.isdecimal():
            return "A request must state its length.", 411
        return (TOO_LARGE, 413) if int(length) > UPLOAD_BYTES else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", []), *_HEADERS]
                if scope["path"] == "/":  # the page holds the study's values
                    message["headers"].append((b"cache-control", b"no-store"))
            await send(message)

        refusal = None if scope["type"] == "lifespan" else self._refusal(Headers(scope=scope))
        if refusal is None:
            await self.app(scope, receive, with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse(*refusal)(scope, receive, send)
