"""What clients do to a port."""

import socket
import struct
import sys
import urllib.request


def abort_connections(port, count=20):
    """As a client does that gives up while it connects."""
    for _ in range(count):
        with socket.create_connection(("127.0.0.1", port), 30) as peer:
            no_lingering = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_lingering)


def fetch(port, path=""):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/{path}", timeout=60) as answer:
        return answer.read()
