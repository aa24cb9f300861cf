"""Serves /metrics, /healthz and /readyz."""

import socket
import threading
from collections.abc import Sequence
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import generate_latest

from wavegrid.broker.group.health import Health
from wavegrid.model import logs
from wavegrid.model.config.service import HttpSettings
from wavegrid.model.errors import WavegridError
from wavegrid.service.metrics import Metrics


def start_http(
    settings: HttpSettings, worker: int, metrics: Metrics, healths: Sequence[Health]
) -> ThreadingTCPServer:
    """Worker `i` of one machine listens on the configured port plus `i`."""

    class Pages(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, body = page(self.path.partition("?")[0], metrics, healths)
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Requests are not logged."""

    class Server(ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        allow_reuse_address = True
        daemon_threads = True

        def handle_error(self, *_: Any) -> None:
            """A client that disconnects is not logged."""

    # Two services on one machine should not need a setting, but a chosen port must be the port.
    chosen = "port" in settings.model_fields_set
    port = settings.port and settings.port + worker
    try:
        try:
            server = Server((settings.host, port), Pages)
        except OSError:
            if chosen:
                raise
            logs.warning("port_taken", f"port {port} is taken, so another is used")
            server = Server((settings.host, 0), Pages)
    except (OSError, OverflowError) as error:
        raise WavegridError(
            f"cannot listen on {settings.host}:{port} ({error}): change [http] host or port"
        ) from None
    threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    url = f"http://{host}:{server.server_address[1]}"
    logs.info("listening", "serving /metrics, /healthz and /readyz", url=url, worker=worker)
    return server


def page(path: str, metrics: Metrics, healths: Sequence[Health]) -> tuple[int, bytes]:
    if path == "/metrics":
        return 200, generate_latest(metrics.registry)
    if path == "/healthz":
        return (200, b"alive\n") if all(each.alive for each in healths) else (503, b"stuck\n")
    if path == "/readyz":
        ready = all(each.alive and each.ready for each in healths)
        return (200, b"ready\n") if ready else (503, b"not ready\n")
    return 404, b"try /metrics, /healthz or /readyz\n"
