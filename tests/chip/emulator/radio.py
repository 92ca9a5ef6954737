"""The network round the emulated board: an access point, a name server, a time server and hosts.

A host is a simulated device in this process, or a port on loopback. Nothing else can be reached.
"""

import errno
import ipaddress
import select
import socket
import struct
import time

import dns.message
import dns.rcode
import dns.rrset

SSID, PASSWORD = "boiler room", "not a real one"
NAME_SERVER, TIME_SERVER = "192.0.2.1", "192.0.2.123"
OPEN, CONNECT, SEND, RECEIVE, POLL, CLOSE, LOOK_UP, WIFI = range(8)  # as in radio.c
POLL_READ, POLL_WRITE, POLL_ERROR, POLL_HANG_UP = 1, 4, 8, 16
IDLE, JOINING, JOINED, NOT_FOUND, WRONG_PASSWORD = 0, 1, 3, -2, -3
MOST_SOCKETS = 8
JOIN_S = 3
LATENCY_S = 0.005
SILENT_LOOK_UP_MS = 14000  # lwIP waits 7 s for each of two name servers
_FROM_1900_S = 2208988800


class Line:
    """A socket's far end. This one never answers."""

    error = None
    is_connected = False

    def send(self, data):
        return -errno.EAGAIN

    def peek(self):
        """What waits to be read: empty at the stream's end, `None` if there is nothing."""

    def take(self, count):
        pass

    def close(self):
        pass


class SimulatedLine(Line):
    """`answer(data)` gives the bytes that come back, a moment of chip time later."""

    is_connected = True

    def __init__(self, answer, now_s):
        self._answer, self._now_s = answer, now_s
        self._waiting, self._due_s = b"", 0

    def send(self, data):
        self._waiting += self._answer(data)
        self._due_s = self._now_s() + LATENCY_S
        return len(data)

    def peek(self):
        return self._waiting if self._waiting and self._now_s() >= self._due_s else None

    def take(self, count):
        self._waiting = self._waiting[count:]


class LoopbackLine(Line):
    def __init__(self, port):
        self.socket = socket.socket()
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.error = self.socket.connect_ex(("127.0.0.1", port)) and errno.ECONNRESET  # as in lwIP
        self.is_connected = not self.error
        self.socket.setblocking(False)
        self.asked_at = None  # real time, until something comes back

    def send(self, data):
        self.asked_at = time.monotonic()
        try:
            return self.socket.send(data)
        except OSError as error:
            return -error.errno

    def peek(self):
        try:
            return self.socket.recv(4096, socket.MSG_PEEK)
        except BlockingIOError:
            return None
        except OSError:
            return b""

    def take(self, count):
        self.asked_at = None
        self.socket.recv(count)

    def close(self):
        self.socket.close()


class Radio:
    """`hosts` gives for an address and port a loopback port, or what makes a device's session."""

    def __init__(self, now_s):
        self.names = {"pool.ntp.org": TIME_SERVER}
        self.hosts = {}
        self.name_server_answers = self.time_server_answers = True
        self.is_short_of_memory = False  # then a send waits for ten seconds, and fails
        self.connections = []  # the address and port of each
        self._now_s = now_s
        self._lines, self._last_number = {}, 0
        self._status, self._joined_s = IDLE, 0

    def reset(self):
        for line in self._lines.values():
            line.close()
        self._lines.clear()
        self._status = IDLE

    def is_real(self, number):
        return isinstance(self._lines.get(number), LoopbackLine)

    def unanswered(self):
        """The real sockets on which an answer may be on its way."""
        lines = [line for number, line in self._lines.items() if self.is_real(number)]
        recent = time.monotonic() - 1
        return [line.socket for line in lines if line.asked_at and line.asked_at > recent]

    def wait(self, real_s):
        select.select(self.unanswered(), [], [], real_s)

    def call(self, chip, operation, number, address, size):
        def text():
            return chip.read(address, 256).partition(b"\0")[0].decode()

        if operation == OPEN:
            return self._open()
        if operation == WIFI:
            return self._wifi(text() if number else None)
        if operation == LOOK_UP:
            found = self._look_up(text(), waited_ms=number)
            chip.write(address, b"" if isinstance(found, int) else found.encode())
            return found if isinstance(found, int) else len(found)
        if operation == CLOSE:
            self._lines.pop(number, Line()).close()
            return 0
        if number not in self._lines:
            return POLL_ERROR if operation == POLL else -errno.EBADF
        if operation == CONNECT:
            return self._connect(number, (text(), size))
        return self._transfer(chip, operation, self._lines[number], address, size)

    def _open(self):
        if len(self._lines) == MOST_SOCKETS:
            return -errno.ENOMEM
        self._last_number += 1
        self._lines[self._last_number] = Line()
        return self._last_number

    def _transfer(self, chip, operation, line, address, size):
        if operation == POLL:
            if line.error:
                return POLL_ERROR | POLL_HANG_UP
            return size & (POLL_READ * (line.peek() is not None) | POLL_WRITE * line.is_connected)
        if line.error:
            return -line.error
        if operation == SEND:
            if self.is_short_of_memory:
                return -errno.ENOMEM
            chip.interrupt_in(1.01e9 * LATENCY_S)
            return line.send(chip.read(address, size))
        data = line.peek()
        if data is None:
            return -errno.EAGAIN
        if data:
            chip.write(address, data[:size])
            line.take(min(size, len(data)))
        return min(size, len(data))

    def _wifi(self, request):
        if request is not None:
            ssid, _, password = request.partition("\n")
            known = JOINED if password == PASSWORD else WRONG_PASSWORD
            self._status = IDLE if not ssid else known if ssid == SSID else NOT_FOUND
            self._joined_s = self._now_s() + JOIN_S * bool(ssid)
        return self._status if self._now_s() >= self._joined_s else JOINING

    def _look_up(self, name, waited_ms):
        """The firmware's own, which blocks. Gives the address, or a negative errno."""
        try:
            return str(ipaddress.ip_address(name))
        except ValueError:
            if self._wifi(None) == JOINED and not self.name_server_answers:
                return -errno.EAGAIN if waited_ms < SILENT_LOOK_UP_MS else -errno.ENOENT
            return self.names.get(name, -errno.ENOENT)

    def _connect(self, number, where):
        if self._wifi(None) != JOINED:
            return -errno.EHOSTUNREACH
        datagrams = {(NAME_SERVER, 53): self._name_answer, (TIME_SERVER, 123): self._time_answer}
        if where in datagrams:
            self._lines[number] = SimulatedLine(datagrams[where], self._now_s)
            return 0
        self.connections.append(where)
        host = self.hosts.get(where)
        if isinstance(host, int):
            self._lines[number] = LoopbackLine(host)
        elif host:
            self._lines[number] = SimulatedLine(host().feed, self._now_s)
        return -errno.EINPROGRESS

    def _name_answer(self, data):
        """As for most public names, the answer leads through an alias."""
        query = dns.message.from_wire(data)
        name, answer = query.question[0].name, dns.message.make_response(query)
        if address := self.names.get(name.to_text(omit_final_dot=True)):
            alias = f"edge.{name}"
            answer.answer.append(dns.rrset.from_text(name, 60, "IN", "CNAME", alias))
            answer.answer.append(dns.rrset.from_text(alias, 60, "IN", "A", address))
        else:
            answer.set_rcode(dns.rcode.NXDOMAIN)
        return answer.to_wire() if self.name_server_answers else b""

    def _time_answer(self, _):
        stamp = struct.pack(">II", (int(self._now_s()) + _FROM_1900_S) % 2**32, 0)
        return b"\x24\x02" + bytes(38) + stamp if self.time_server_answers else b""
