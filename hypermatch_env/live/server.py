"""Run a dispatcher behind HTTP: take the port, compile, serve, and finish the calls in hand."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn

from hypermatch_env.base.storage import reason
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.live.dispatcher import Dispatcher
from hypermatch_env.live.http_api import is_loopback, make_app
from hypermatch_env.live.service import Service

_GRACE_SECONDS = 10  # At a stop, callers have so long to finish sending and reading.


@contextmanager
def bound(host: str, port: int, token: str | None) -> Iterator[socket.socket]:
    """Take a port. Callers are refused until `serve` listens on it."""
    if not (token or is_loopback(host)):
        raise HyperMatchError(
            f"other machines could call {brief(host)}: set HYPERMATCH_TOKEN to a secret, which "
            "callers then send as a bearer token"
        )
    with _naming(host, port):
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(found)  # That is IPv4, if the name has both.
    with socket.socket(family, kind, protocol) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with _naming(host, port):
            listener.bind(address)
        yield listener


def serve(
    dispatcher: Dispatcher,
    listener: socket.socket,
    token: str | None,
    respell: Callable[[str], str],
    announce: Callable[[str], None],
    stop: Callable[[], bool],
) -> None:
    """Announce the address, and answer calls until `stop` says so.

    This thread is the writer, so the user's function runs where its module was imported.
    """
    service = Service(dispatcher)
    config = uvicorn.Config(
        make_app(service, token, respell),
        log_level="critical",
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)

    def goes_on() -> bool:
        if stop() and not server.should_exit:
            server.should_exit = True
            service.stop()
        return thread.is_alive()

    host, port = listener.getsockname()[:2]
    with _naming(host, port):
        listener.listen()
    thread.start()
    announce(f"serving on http://{f'[{host}]' if ':' in host else host}:{port}")
    service.run(goes_on)
    if not server.should_exit:
        raise HyperMatchError("the HTTP server stopped by itself")


@contextmanager
def _naming(host: str, port: int) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise HyperMatchError(f"cannot listen on {host}:{port}: {reason(error)}") from None
