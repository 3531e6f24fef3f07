"""Ports on loopback, and relays between them from which one process can be cut off."""

import contextlib
import os
import socket
import threading
from pathlib import Path


class Port:
    """Only a server that is told to use it can take it, however often that restarts."""

    def __init__(self) -> None:
        self.socket = socket.socket()
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(("127.0.0.1", 0))
        self.number: int = self.socket.getsockname()[1]
        self.address = f"127.0.0.1:{self.number}"
        self.url = f"http://{self.address}"


def has_socket_on(pid: int, port: int) -> bool:
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:])
    sockets = {f"socket:[{row[9]}]" for row in rows if row[1].endswith(f":{port:04X}")}
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(OSError):
            if os.readlink(descriptor) in sockets:
                return True
    return False


class Network:
    """While a process is cut off, all that it sends or is sent through a relay is lost.

    A connection that has lost bytes is closed when the cut ends.
    """

    def __init__(self) -> None:
        self.cut: tuple[int, Port] | None = None
        self.mended = threading.Event()

    def cut_off(self, pid: int, listener: Port) -> None:
        self.mended.clear()
        self.cut = pid, listener

    def mend(self) -> None:
        self.cut = None
        self.mended.set()

    def relay(self, to: Port) -> Port:
        port = Port()
        port.socket.listen(1024)
        threading.Thread(target=self._accept, args=(port, to), daemon=True).start()
        return port

    def _accept(self, port: Port, to: Port) -> None:
        while True:
            near, (_, source) = port.socket.accept()
            threading.Thread(target=self._connect, args=(near, source, to), daemon=True).start()

    def _connect(self, near: socket.socket, source: int, to: Port) -> None:
        with (contextlib.suppress(OSError), near,
              socket.create_connection(("127.0.0.1", to.number)) as far):
            back = threading.Thread(target=self._pump, args=(far, near, source, to), daemon=True)
            back.start()
            self._pump(near, far, source, to)
            back.join()

    def _pump(self, reader: socket.socket, writer: socket.socket, source: int, to: Port) -> None:
        spared = None
        with contextlib.suppress(OSError):
            writer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := reader.recv(1 << 18):
                if (cut := self.cut) and cut is not spared:
                    if cut[1] is to or has_socket_on(cut[0], source):
                        self.mended.wait()
                        break
                    spared = cut
                writer.sendall(data)
        for end in (reader, writer):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
