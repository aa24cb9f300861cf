"""A proxy on loopback before a broker, as a load balancer is, that may alter what passes."""

import socket
import threading
from contextlib import contextmanager, suppress


@contextmanager
def proxy(port, broker_port, edits=lambda: (bytes, bytes), answer_flags=0):
    """`edits()` gives each connection a function for its requests and one for its answers."""

    def relay(source, sink, edit, flags):
        with suppress(OSError), source, source.makefile("rb") as stream:
            while size := stream.read(4):
                frame = edit(stream.read(int.from_bytes(size)))
                sink.sendall(len(frame).to_bytes(4) + frame, flags)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def connect(client):
        request, answer = edits()
        broker = socket.create_connection(("127.0.0.1", broker_port))
        for way in ((client, broker, request, 0), (broker, client, answer, answer_flags)):
            threading.Thread(target=relay, args=way, daemon=True).start()

    def accept():
        with suppress(OSError):
            while client := server.accept()[0]:
                with suppress(OSError):
                    connect(client)

    with socket.create_server(("127.0.0.1", port)) as server:
        threading.Thread(target=accept, daemon=True).start()
        yield
