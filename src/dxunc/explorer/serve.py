"""Starting the explorer."""

import socket
import sys
import threading
import webbrowser
from pathlib import Path

import uvicorn
from shiny import App, Inputs, Outputs, Session
from starlette.applications import Starlette
from starlette.routing import Mount, Route

from dxunc.explorer import page
from dxunc.explorer.connection import Connection
from dxunc.explorer.guard import Guard, is_loopback
from dxunc.explorer.state import Start, State
from dxunc.explorer.uploads import Inbox
from dxunc.explorer.warm_up import Warmer

__all__ = ["Start", "serve"]


def make_server(start: Start, host: str, warmer: Warmer) -> uvicorn.Server:
    inbox = Inbox()

    def connect(inputs: Inputs, outputs: Outputs, session: Session) -> None:
        Connection(start, inbox, warmer, inputs, outputs, session)

    shiny = App(page.layout(start), connect, static_assets=Path(__file__).parent / "www")
    app = Starlette(routes=[Route("/upload/{ticket}", inbox.post, methods=["POST"]), Mount("/", shiny)])
    # A first compilation may keep the server from answering a ping, which must not end the session.
    config = uvicorn.Config(
        Guard(app, host),
        log_level="error",
        ws_ping_timeout=None,
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=2,
    )
    return uvicorn.Server(config)


def serve(start: Start, host: str, port: int, browser: bool) -> None:
    """Serve until interrupted."""
    warmer = Warmer()
    server = make_server(start, host, warmer)
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise ValueError(f"Cannot listen on {host} at --port {port} ({error.strerror}). Choose another port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
    if not is_loopback(host):
        print(f"dxunc: warning: Anyone who can reach {host} can use the explorer, unencrypted.", file=sys.stderr)
    print(f"dxunc: The explorer is at {address} (Ctrl+C stops it).", file=sys.stderr, flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    warmer.ask(State(start))
    warmer.start()
    try:
        with listener:
            server.run([listener])
    finally:
        warmer.stop()
