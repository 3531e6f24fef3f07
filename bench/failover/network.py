"""Ports on loopback, and relays between them from which one process can be cut off."""

import contextlib
import os
import socket
import struct
import threading


class Port:
    """Only a server that is told to use it can take it, however often that restarts."""

    def __init__(self) -> None:
        self.socket = socket.socket()
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(("127.0.0.1", 0))
        self.number: int = self.socket.getsockname()[1]
        self.address = f"127.0.0.1:{self.number}"
        self.url = f"http://{self.address}"


def inode_at_other_end(near: socket.socket) -> int | None:
    """Asks for that one socket (see sock_diag(7)): /proc/net/tcp is too slow under load."""
    sock_diag, by_family, request_flag, all_ones, inode_offset = 4, 20, 1, 0xFFFFFFFF, 84
    (source, source_port), (target, target_port) = near.getpeername(), near.getsockname()
    request = (struct.pack("=BBxxI", socket.AF_INET, socket.IPPROTO_TCP, all_ones)
               + struct.pack("!HH16s16s", source_port, target_port, socket.inet_aton(source),
                             socket.inet_aton(target))
               + struct.pack("=III", 0, all_ones, all_ones))
    with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, sock_diag) as kernel:
        kernel.send(struct.pack("=IHHII", 16 + len(request), by_family, request_flag, 0, 0)
                    + request)
        answer = kernel.recv(4096)
    if struct.unpack_from("=H", answer, 4)[0] != by_family:
        return None
    return int(struct.unpack_from("=I", answer, inode_offset)[0])


def comes_from(pid: int, near: socket.socket) -> bool:
    wanted = f"socket:[{inode_at_other_end(near)}]"
    for descriptor in os.listdir(f"/proc/{pid}/fd"):
        with contextlib.suppress(OSError):
            if os.readlink(f"/proc/{pid}/fd/{descriptor}") == wanted:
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
            near, _ = port.socket.accept()
            threading.Thread(target=self._connect, args=(near, to), daemon=True).start()

    def _connect(self, near: socket.socket, to: Port) -> None:
        with (contextlib.suppress(OSError), near,
              socket.create_connection(("127.0.0.1", to.number)) as far):
            back = threading.Thread(target=self._pump, args=(far, near, near, to), daemon=True)
            back.start()
            self._pump(near, far, near, to)
            back.join()

    def _pump(self, reader: socket.socket, writer: socket.socket, near: socket.socket,
              to: Port) -> None:
        spared = None
        with contextlib.suppress(OSError):
            writer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := reader.recv(1 << 18):
                if (cut := self.cut) and cut is not spared:
                    if cut[1] is to or comes_from(cut[0], near):
                        self.mended.wait()
                        break
                    spared = cut
                writer.sendall(data)
        for end in (reader, writer):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
