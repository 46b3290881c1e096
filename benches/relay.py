"""A relay on loopback that delays what it passes on, as a network would."""

import contextlib
import queue
import socket
import threading
import time
from collections.abc import Iterator

Piece = tuple[float, bytes]


def receive(source: socket.socket, pieces: queue.SimpleQueue[Piece], delay: float) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 20):
            pieces.put((time.perf_counter() + delay, data))
    pieces.put((time.perf_counter() + delay, b""))


def deliver(target: socket.socket, pieces: queue.SimpleQueue[Piece]) -> None:
    with contextlib.suppress(OSError):
        while True:
            due, data = pieces.get()
            if (wait := due - time.perf_counter()) > 0:
                time.sleep(wait)
            if not data:
                return target.shutdown(socket.SHUT_WR)
            target.sendall(data)


def serve(listener: socket.socket, port: int, delay: float) -> None:
    while True:
        try:
            client, _ = listener.accept()
        except OSError:
            return
        try:
            server = socket.create_connection(("127.0.0.1", port))
        except OSError:
            client.close()
            continue
        for source, target in ((client, server), (server, client)):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            pieces = queue.SimpleQueue[Piece]()
            threading.Thread(target=receive, args=(source, pieces, delay), daemon=True).start()
            threading.Thread(target=deliver, args=(target, pieces), daemon=True).start()


@contextlib.contextmanager
def relay(entrance: int, port: int, round_trip: float) -> Iterator[None]:
    """Leads from the port `entrance` to `port`, with `round_trip` seconds added."""
    with socket.create_server(("127.0.0.1", entrance)) as listener:
        threading.Thread(target=serve, args=(listener, port, round_trip / 2), daemon=True).start()
        yield
        listener.shutdown(socket.SHUT_RDWR)


def free_ports(count: int) -> list[int]:
    """All are held until the last is found, so they differ."""
    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [int(listener.getsockname()[1]) for listener in listeners]
