"""A whole fleet's reports at once, through Mosquitto, for the benchmarks.

The homes are one raw socket that sends prepared packets and counts the answers, so that the
subscriber is what is measured.
"""

import contextlib
import json
import os
import random
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from flexmeter.events import Event
from flexmeter.messages import PREFIX, encode, up_topic
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes
from support import fleet, peers
from support.cli import FLEXMETER

SETTINGS = "allow_anonymous true\nmax_queued_messages 250000\nset_tcp_nodelay true"


@contextlib.contextmanager
def scratch_broker():
    """A folder on a disk, where a flush is real, and a broker that drops nothing."""
    with (
        tempfile.TemporaryDirectory(prefix="flexmeter-", dir="/var/tmp") as name,
        peers.Mosquitto(Path(name), SETTINGS) as broker,
    ):
        yield Path(name), broker


@contextlib.contextmanager
def started(command):
    """A process that has said on standard error that it is ready."""
    with peers.running(command, stderr=subprocess.PIPE, text=True) as process:
        line = process.stderr.readline()
        assert line.startswith("ready"), line + process.stderr.read()
        yield process


def worker(folder, port, database, **broker):
    """`flexmeter worker`, as a context manager."""
    config = folder / "server.json"
    broker = {"host": "127.0.0.1", "port": port, "tls": False} | broker
    config.write_text(json.dumps({"database": str(database), "broker": broker}))
    return started([*FLEXMETER, "worker", "--config", config])


def cpu_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def ended_event(number):
    """Two hours that ended `number` days ago."""
    end_s = int(time.time()) // 900 * 900 - number * 86400
    return Event(f"e{number}", end_s - 7200, end_s, "decrease")


def reports(ids, event, stage="final"):
    """In no order of id, as they come from a fleet."""
    chance = random.Random(event.id)
    for home in chance.sample(ids, len(ids)):
        baseline_w = [chance.randrange(500, 3000) for _ in range(event.slots)]
        yield fleet.report(home, event, baseline_w, chance.randrange(400), stage=stage)


def packets(kind, messages):
    return [_packet(0x30, _text(up_topic(m["home"], kind)) + encode(m)) for m in messages]


def sign_in(user, password, topic):
    """CONNECT with no keep-alive, and SUBSCRIBE."""
    login = _text("MQTT") + b"\x04\xc2\0\0" + _text(user) * 2 + _text(password)
    return _packet(0x10, login) + _packet(0x82, b"\0\x01" + _text(topic) + b"\0")


class Flood:
    def __init__(self, port, name="homes"):
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=120)
        self._socket.sendall(_packet(0x10, _text("MQTT") + b"\x04\x02\0\0" + _text(name)))
        self._socket.sendall(_packet(0x82, b"\0\x01" + _text(f"{PREFIX}+/down/+") + b"\0"))
        answers = b""
        while len(answers) < 9:  # CONNACK and SUBACK
            answers += self._socket.recv(9 - len(answers))

    def close(self):
        self._socket.close()

    def send(self, packets):
        for first in range(0, len(packets), 500):
            self._socket.sendall(b"".join(packets[first : first + 500]))

    def wait(self, kind, count):
        """Returns when the first came, by `time.perf_counter`."""
        mark, tail, first_s = f"/down/{kind}".encode(), b"", None
        while count > 0:
            data = self._socket.recv(1 << 20)
            assert data, "the broker closed the connection"
            if found := (tail + data).count(mark):
                count, first_s = count - found, first_s or time.perf_counter()
            tail = (tail + data)[1 - len(mark) :]
        return first_s

    def exchange_s(self, packets):
        """The time from the first report to the last acknowledgement."""
        sender = threading.Thread(target=self.send, args=(packets,))
        start_s = time.perf_counter()
        sender.start()
        self.wait("ack", len(packets))
        took_s = time.perf_counter() - start_s
        sender.join()
        return took_s

    def dispatch_s(self, db, ids, event):
        """Creates the event and confirms it for every home. The time until the last one had it."""
        start_s = time.perf_counter()
        events.create(db, event, allow_past=True)
        self.wait("event", len(ids))
        took_s = time.perf_counter() - start_s
        self.send(packets("receipt", (fleet.receipt(home, event.id) for home in ids)))
        # Answered after the receipts, so it shows that they are done.
        self.exchange_s(packets("report", [fleet.report(ids[0], fleet.event("none"))]))
        return took_s


def programme(location, count):
    """A database with that many homes, and their ids."""
    db, ids = Database(location), [f"home-{number:06}" for number in range(count)]
    homes.register(db, ids)
    return db, ids


def _text(text):
    return len(text).to_bytes(2) + text.encode()


def _packet(kind, body):
    head, left = bytearray([kind]), len(body)
    while left >= 128:
        head.append(left & 127 | 128)
        left >>= 7
    return bytes([*head, left]) + body
