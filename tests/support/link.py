"""A network link on loopback, which can be slowed, cut, or left half open."""

import contextlib
import socket
import threading
import time


class Link:
    """Forwards `self.port` to `target`, at `rate` bytes a second each way unless that is None."""

    def __init__(self, target, rate=None):
        self.rate = rate
        self.connections = 0
        self.on_upload = lambda data: None
        self.objection = lambda data: None
        """What to answer an upload with before hanging up, or None to pass it on."""
        self._target, self._pairs, self._orphans = target, [], []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while near := self._server.accept()[0]:
                try:
                    far = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    near.close()
                    continue
                self.connections += 1
                self._pairs.append((near, far))
                for ends in ((near, far, True), (far, near, False)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, upward):
        with contextlib.suppress(OSError):
            while data := source.recv(1000 if self.rate else 65_536):
                if rate := self.rate:
                    time.sleep(len(data) / rate)
                if upward and (goodbye := self.objection(data)) is not None:
                    source.sendall(goodbye)
                    break
                sink.sendall(data)
                if upward:
                    self.on_upload(data)
        if sink not in self._orphans:
            _hang_up(sink)

    def cut(self, tell_target=True):
        """End every connection. Unless it is told, the target goes on thinking that they live."""
        pairs, self._pairs = self._pairs, []
        for near, far in pairs:
            _hang_up(far) if tell_target else self._orphans.append(far)
            _hang_up(near)

    def end_orphans(self):
        """Let the target find out, as it would at the end of the keep-alive time."""
        for far in self._orphans:
            _hang_up(far)

    def close(self):
        _hang_up(self._server)
        self.cut()
        self.end_orphans()


def _hang_up(sock):
    with contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)
    sock.close()
