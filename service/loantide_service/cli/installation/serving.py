"""Starting the service: in the foreground for ``serve``, or on a thread for the demo."""

import errno
import logging
import os
import socket
import ssl
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI

from loantide_service.access.origins import MAKE_A_KEY, is_loopback
from loantide_service.app import create_app
from loantide_service.cli import inputs, terminal
from loantide_service.cli.failures import CommandError
from loantide_service.cli.installation import keys
from loantide_service.database import StartupError
from loantide_service.settings import Settings
from loantide_service.telemetry.logs import configure_logs
from loantide_service.web.server import Server

GRACE_SECONDS = 20
"""How long requests in flight may delay a shutdown."""
SWITCH_SECONDS = 0.0005
"""How long a run's Python may hold up a request at a time."""

Address = tuple[socket.AddressFamily, socket.SocketKind, int, str, Any]

_log = logging.getLogger(__name__)


def serve(host: str, port: int, tls_cert: Path | None = None, tls_key: Path | None = None) -> None:
    settings, address = load_settings(), _resolve(host, port)
    _check_tls(tls_cert, tls_key)
    shared = not is_loopback(address[-1][0])
    if shared and not (settings.oidc_issuer or keys.has_keys(settings)):
        raise CommandError(
            f"With no keys set up, anyone who reached {host} could use the service. "
            f"First {MAKE_A_KEY}. Or leave out --host, to serve this machine only."
        )
    # The port comes first, so a second copy started by mistake migrates nothing under the first.
    with _listen(host, address) as listener:
        app = _app(settings)
        configure_logs(settings)
        config = uvicorn.Config(
            app,
            timeout_graceful_shutdown=GRACE_SECONDS,
            log_config=None,
            access_log=False,
            ssl_certfile=tls_cert,
            ssl_keyfile=tls_key,
        )
        server, url = Server(config), _url(listener, "https" if tls_cert else "http")
        _announce(settings, url, in_clear=shared and not tls_cert)
        sys.setswitchinterval(SWITCH_SECONDS)
        server.run([listener])
    if not server.started:
        raise CommandError("The service did not start. The log above says why.")


def _announce(settings: Settings, url: str, *, in_clear: bool) -> None:
    serving = f"Loantide is serving on {url}, with its API docs at {url}/docs"
    warnings = ["Keys travel unencrypted. Give --tls-cert, or end TLS in a proxy."] if in_clear else []
    if settings.log_format == "json":
        _log.info(serving)
        for warning in warnings:
            _log.warning(warning)
    else:
        terminal.say(serving, "bold")
        terminal.say(f"Its home is {settings.home.resolve()}. Press Ctrl+C to stop.")
        terminal.warn(warnings)


def _check_tls(cert: Path | None, key: Path | None) -> None:
    if cert is None:
        if key:
            raise CommandError("--tls-key needs its certificate. Give --tls-cert too.")
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, password="")
    except OSError as error:
        raise CommandError(
            f"The certificate cannot be used: {error.strerror}. "
            "Give --tls-cert and --tls-key a matching pair of PEM files, with no passphrase."
        ) from None


@contextmanager
def in_background(settings: Settings) -> Iterator[str]:
    """The URL of a service on a free loopback port, which stops when the block ends."""
    with _listen("127.0.0.1", _resolve("127.0.0.1", 0)) as listener:
        server = Server(uvicorn.Config(_app(settings), log_level="warning", timeout_graceful_shutdown=5))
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


def _resolve(host: str, port: int) -> Address:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError):
        raise CommandError(f'There is no host "{host}". Give --host an address of this machine.') from None
    # IPv4 first, as localhost may name both. asyncio turns off Nagle's delay only if the protocol is named.
    return min(found, key=lambda entry: entry[0] != socket.AF_INET)


@contextmanager
def _listen(host: str, resolved: Address) -> Iterator[socket.socket]:
    family, kind, protocol, _, address = resolved
    port = address[1]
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


def _url(listener: socket.socket, scheme: str = "http") -> str:
    host, port = listener.getsockname()[:2]
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
