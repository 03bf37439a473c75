"""A TCP proxy on loopback that delays what is sent through it, and not what comes back."""

import queue
import socket
import threading
import time
from contextlib import contextmanager, suppress


def _in_a_thread(work, *arguments):
    threading.Thread(target=work, args=arguments, daemon=True).start()


def _forward(source, target, delay_s):
    under_way = queue.SimpleQueue()

    def deliver():
        with suppress(OSError), target:
            while chunk := under_way.get():
                due, data = chunk
                time.sleep(max(due - time.monotonic(), 0))
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    _in_a_thread(deliver)
    with suppress(OSError):
        while data := source.recv(1 << 16):
            under_way.put((time.monotonic() + delay_s, data))
    under_way.put(None)


@contextmanager
def delaying_proxy(port, delay_s):
    """Yields the address that leads to this port."""

    def serve():
        with suppress(OSError):
            while near := listener.accept()[0]:
                try:
                    far = socket.create_connection(("127.0.0.1", port))
                except OSError:
                    near.close()
                    continue
                _in_a_thread(_forward, near, far, delay_s)
                _in_a_thread(_forward, far, near, 0)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        _in_a_thread(serve)
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}"
        finally:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)  # which wakes `accept`
