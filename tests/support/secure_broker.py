"""Mosquitto under the configuration and ACLs of deploy/, moved to loopback and a test's folder."""

import contextlib
import json
import queue
import signal
import threading

from paho.mqtt.client import CallbackAPIVersion, Client

from flexmeter_gateway.ports.linux.link import tls_context
from flexmeter_host.field.pilot.authority import new_authority, new_broker_identity
from flexmeter_host.field.pilot.passwords import password_line
from flexmeter_host.resources import deploy_file
from support.cli import flexmeter
from support.peers import Mosquitto, free_port, is_listening, wait_for


def password_of(user):
    return f"secret-of-{user}"


class SecureBroker(Mosquitto):
    """Homes connect to `port` and the aggregator to `aggregator_port`."""

    def __init__(self, folder, homes=("h1", "h2"), hosts=("127.0.0.1",)):
        authority = new_authority()
        broker = new_broker_identity(authority, hosts)
        self.ca = authority.certificate
        self.aggregator_port = free_port()
        files = {"ca.crt": self.ca, "broker.crt": broker.certificate, "broker.key": broker.key}
        for side, users in (("homes", homes), ("aggregator", ["aggregator"])):
            files[f"{side}.acl"] = deploy_file(f"{side}.acl").read_text()
            files[f"{side}.passwd"] = "".join(
                password_line(u, password_of(u)) + "\n" for u in users
            )
        for name, text in files.items():
            (folder / name).write_text(text)
        super().__init__(folder)
        self.configure(
            deploy_file("mosquitto.conf")
            .read_text()
            .replace("listener 8883", f"listener {self.port} 127.0.0.1")
            .replace("listener 8884", f"listener {self.aggregator_port} 127.0.0.1")
            .replace("/etc/mosquitto/flexmeter", str(folder))
        )

    def start(self):
        super().start()
        wait_for(lambda: is_listening(self.aggregator_port), "the aggregator's listener")
        return self

    def mqtt_settings(self, home="h1"):
        return {
            "host": "127.0.0.1",
            "port": self.port,
            "ca": self.ca,
            "password": password_of(home),
        }

    @contextlib.contextmanager
    def client(self, user, listen_to, password=None, port=None, client_id="", will=None):
        """A paho client whose messages land in `.inbox`. Raises if the broker refuses it."""
        client = Client(CallbackAPIVersion.VERSION2, client_id=client_id)
        client.username_pw_set(user, password or password_of(user))
        client.tls_set_context(tls_context(self.ca))
        if will:
            client.will_set(*will)
        client.inbox, answers, subscribed = queue.Queue(), queue.Queue(), threading.Event()
        client.on_connect = lambda _c, _u, _f, reason, _p: answers.put(reason)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _c, _u, message: client.inbox.put(message)
        own_port = self.aggregator_port if user == "aggregator" else self.port
        client.connect("127.0.0.1", port or own_port)
        client.loop_start()
        try:
            if answers.get(timeout=30).is_failure:
                raise PermissionError(user)
            client.subscribe(listen_to)
            assert subscribed.wait(30)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()


class PilotBroker(SecureBroker):
    """Mosquitto under the configuration that `flexmeter pilot init` wrote, unchanged."""

    def __init__(self, pilot):
        self.port = json.loads((pilot / "pilot.json").read_text())["port"]
        self.aggregator_port = json.loads((pilot / "aggregator.json").read_text())["broker"]["port"]
        self.ca = (pilot / "ca.crt").read_text()
        self._config = pilot / "broker" / "mosquitto.conf"
        self._stack = contextlib.ExitStack()

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def admits(self, user, password):
        try:
            with self.client(user, "none", password):
                return True
        except PermissionError:
            return False


def new_pilot(folder, *flags):
    """A pilot on free loopback ports."""
    port, aggregator_port = free_port(), free_port()
    while aggregator_port == port:
        aggregator_port = free_port()
    done = flexmeter(
        *("pilot", "init", "--pilot", folder, "--broker", "127.0.0.1", "--tz", "Europe/Prague"),
        *("--holidays", "CZ", "--port", port, "--aggregator-port", aggregator_port, *flags),
    )
    assert done.returncode == 0, done.stderr
    return folder
