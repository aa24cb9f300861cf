"""A local endpoint that records what is posted to it."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET_PATH = "/hooks/s3cr3t-path"


class Receiver:
    """Answers with `status`. `attempts` has the headers and the body of every request."""

    def __init__(self, status=200, location=None):
        self.status, self.attempts, self.accepted = status, [], []
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "0")
                status = receiver.status
                receiver.attempts.append((self.headers, body))
                if status is None:  # Not HTTP: it repeats the request line.
                    self.wfile.write(self.raw_requestline)
                    return
                receiver.accepted += [body] * (status < 300)
                self.send_response(status)
                if location:
                    self.send_header("Location", location)
                self.end_headers()

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}{SECRET_PATH}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
