"""Finds the pilot's Mosquitto among this machine's processes, and tries logins at a broker."""

import os
import ssl
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import paho.mqtt.client as mqtt
import psutil
from paho.mqtt.enums import CallbackAPIVersion

_ANSWER_S = 10


@dataclass(frozen=True)
class Listener:
    """Any broker whose certificate the pilot's authority has signed is the pilot's."""

    host: str
    port: int
    ca: Path

    def certificate(self) -> str | None:
        """As PEM. None where nothing answers, or another pilot's broker does."""
        try:
            return ssl.get_server_certificate(
                (self.host, self.port), ca_certs=str(self.ca), timeout=_ANSWER_S
            )
        except OSError:
            return None

    def admits(self, user: str, password: str) -> bool | None:
        """None where it does not answer. A login that succeeds pushes off one of the same name."""
        context = ssl.create_default_context(cafile=self.ca)
        context.check_hostname = False
        answers: list[bool] = []
        client = mqtt.Client(CallbackAPIVersion.VERSION2, f"check-{os.getpid()}")
        client.on_connect = lambda _c, _d, _f, code, _p: answers.append(not code.is_failure)
        client.username_pw_set(user, password)
        client.tls_set_context(context)
        deadline = time.monotonic() + _ANSWER_S
        with suppress(OSError):
            client.connect(self.host, self.port, keepalive=_ANSWER_S)
            while not answers and time.monotonic() < deadline and not client.loop(0.1):
                pass
            client.disconnect()
            client.loop_write()
        return answers[0] if answers else None


@dataclass(frozen=True)
class RunningBroker:
    pid: int
    uid: int
    gid: int
    homes: Listener

    def can_read(self, path: Path) -> bool:
        """It is the system that is asked, so that groups, ACLs and every folder above count."""
        if self.uid == os.geteuid():
            return os.access(path, os.R_OK)
        import pwd

        groups = [self.gid]
        with suppress(KeyError):
            groups = os.getgrouplist(pwd.getpwuid(self.uid).pw_name, self.gid)
        asked = subprocess.run(
            ["test", "-r", path], user=self.uid, group=self.gid, extra_groups=groups, check=False
        )
        return asked.returncode == 0


def find_broker(port: int, ca: Path) -> RunningBroker | None:
    """The Mosquitto that listens on that port with the pilot's certificate, if we may signal it."""
    for process in psutil.process_iter(["name"]) if os.name == "posix" else ():
        if process.info["name"] != "mosquitto":
            continue
        with suppress(psutil.Error):
            uid, gid = process.uids().effective, process.gids().effective
            for each in process.net_connections("tcp") if os.geteuid() in (0, uid) else ():
                if each.status == psutil.CONN_LISTEN and each.laddr.port == port:
                    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(each.laddr.ip, each.laddr.ip)
                    if (homes := Listener(host, port, ca)).certificate():
                        return RunningBroker(pid=process.pid, uid=uid, gid=gid, homes=homes)
    return None
