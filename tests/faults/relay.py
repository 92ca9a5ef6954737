"""A TCP relay on loopback that can fall silent without closing anything, like a dead router."""

import contextlib
import select
import socket
import threading


class Relay:
    def __init__(self, to_port):
        self._to_port = to_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.silent = False
        """While set, every connection becomes half-open, and stays so for good."""
        self.stranded = []
        self._peers = {}
        self._done = False
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done = True
        self._thread.join()
        for each in (self._listener, *self._peers, *self.stranded):
            each.close()

    def _run(self):
        while not self._done:
            ready = select.select([self._listener, *self._peers], [], [], 0.05)[0]
            if self.silent:
                self.stranded += self._peers
                self._peers.clear()
            for each in ready:
                if each is self._listener:
                    self._accept()
                elif each in self._peers:
                    self._forward(each)

    def _accept(self):
        near = self._listener.accept()[0]
        if self.silent:
            self.stranded.append(near)
            return
        try:
            far = socket.create_connection(("127.0.0.1", self._to_port))
        except OSError:
            near.close()
        else:
            self._peers |= {near: far, far: near}

    def _forward(self, source):
        with contextlib.suppress(OSError):
            if data := source.recv(65536):
                self._peers[source].sendall(data)
                return
        other = self._peers.pop(source)
        del self._peers[other]
        source.close()
        other.close()
