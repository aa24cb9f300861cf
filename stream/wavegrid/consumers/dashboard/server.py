"""Runs the web server in the foreground, and the store's source in a thread beside it."""

import contextlib
import ipaddress
import logging
import signal
import socket
import threading
from collections.abc import Callable, Sequence

import uvicorn

from wavegrid.consumers.dashboard.app import build_app
from wavegrid.consumers.dashboard.archive import ArchiveSource
from wavegrid.consumers.dashboard.store import MapStore
from wavegrid.consumers.dashboard.tile_server import TileServer
from wavegrid.model.errors import WavegridError

Source = Callable[[threading.Event], None]
"""Fills a store until the event is set."""

_log = logging.getLogger(__name__)


def serve(
    store: MapStore,
    source: Source,
    host: str,
    port: int,
    allowed_hosts: Sequence[str] = (),
    tiles: TileServer | None = None,
) -> None:
    """Prints the address, and returns at Ctrl-C or SIGTERM. Port 0 takes any free one."""
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        names = None
        if allowed_hosts or ipaddress.ip_address(address).is_loopback:
            names = [name.lower() for name in ("localhost", address, host, *allowed_hosts)]
        config = uvicorn.Config(
            build_app(store, names, tiles, source if isinstance(source, ArchiveSource) else None),
            log_level="warning",
            lifespan="off",
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        server, stop = uvicorn.Server(config), threading.Event()
        thread = threading.Thread(target=_fill, args=(store, source, stop), daemon=True)
        thread.start()
        # uvicorn shuts down on a signal and then raises it again, for the handler before its own.
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                shown = f"[{host}]" if ":" in host else host or address
                print(f"Dashboard at http://{shown}:{port}/ (Ctrl-C stops it)", flush=True)
                server.run([listener])
        finally:
            signal.signal(signal.SIGTERM, previous)
            stop.set()
            thread.join(timeout=3)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, OverflowError, TypeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
        raise WavegridError(
            f"cannot listen on {host}:{port}: {cause}. Choose another --port or --host"
        ) from None


def _fill(store: MapStore, source: Source, stop: threading.Event) -> None:
    try:
        source(stop)
    except Exception as error:
        store.problem = f"The source has failed: {error}"
        _log.exception("the dashboard's source has failed")
