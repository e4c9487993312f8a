"""Starting the service: in the foreground for ``serve``, or on a thread for the demo."""

import errno
import ipaddress
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from loantide_service.app import create_app
from loantide_service.cli import inputs, terminal
from loantide_service.cli.failures import CommandError
from loantide_service.database import StartupError
from loantide_service.settings import Settings

GRACE_SECONDS = 20
"""How long requests in flight may delay a shutdown."""


def serve(host: str, port: int) -> None:
    settings = load_settings()
    # The port comes first, so a second copy started by mistake migrates nothing under the first.
    with _listen(host, port) as listener:
        server = uvicorn.Server(uvicorn.Config(_app(settings), timeout_graceful_shutdown=GRACE_SECONDS))
        url = _url(listener)
        terminal.say(f"Loantide is serving on {url}, with its API docs at {url}/docs", "bold")
        terminal.say(f"Its home is {settings.home.resolve()}. Press Ctrl+C to stop.")
        if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
            terminal.warn(["The service asks for no credentials. Put a gateway that does in front of it."])
        server.run([listener])
    if not server.started:
        raise CommandError("The service did not start. The log above says why.")


@contextmanager
def in_background(settings: Settings) -> Iterator[str]:
    """The URL of a service on a free loopback port, which stops when the block ends."""
    with _listen("127.0.0.1", 0) as listener:
        server = uvicorn.Server(
            uvicorn.Config(_app(settings), log_level="warning", timeout_graceful_shutdown=5)
        )
        thread = threading.Thread(target=server.run, args=([listener],), name="loantide-demo", daemon=True)
        url = _url(listener)
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise CommandError("The service did not start. The log above says why.")
                time.sleep(0.02)
            yield url
        finally:
            server.should_exit = True
            thread.join()


def load_settings() -> Settings:
    inputs.check_threads()
    with inputs.explained("", lambda location: f"LOANTIDE_{location[0]}".upper()):
        return Settings()


def _app(settings: Settings) -> FastAPI:
    try:
        return create_app(settings)
    except StartupError as error:
        raise CommandError(" ".join(str(error).split())) from None


@contextmanager
def _listen(host: str, port: int) -> Iterator[socket.socket]:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError):
        raise CommandError(f'There is no host "{host}". Give --host an address of this machine.') from None
    # IPv4 first, as localhost may name both. asyncio turns off Nagle's delay only if the protocol is named.
    family, kind, protocol, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    with socket.socket(family, kind, protocol) as listener:
        try:
            if os.name == "posix":
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            listener.listen()
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                message = f"Port {port} is in use on {host}. Stop what uses it, or choose another --port."
            else:
                message = f"Cannot listen on {host}, port {port}: {error.strerror}. Change --host or --port."
            raise CommandError(message) from None
        yield listener


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
