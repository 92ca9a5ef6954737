"""Wherever a rotation is cut short, the home can still connect and the next one finishes it."""

import json
import random
from contextlib import suppress

import pytest

from flexmeter.checks import Invalid
from flexmeter.messages import encode
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.updates.receiver import receive
from flexmeter_host.field.pilot import broker
from flexmeter_host.field.pilot.folder import Pilot, read_object
from flexmeter_host.field.updates.delivery import Delivery, Terms, UpdateResult
from flexmeter_host.field.updates.parcels import parcel_for
from flexmeter_host.field.updates.rotation import rotate
from support.cli import flexmeter
from support.fakes import Rig
from support.secure_broker import new_pilot
from support.updating import name_of


class Home:
    """The real receiver, behind a link that loses messages, a power supply that fails, and a
    broker that lets it in only with the password that was last loaded."""

    def __init__(self, pilot, folder, chance, monkeypatch):
        self.pilot, self.chance, self.disk = pilot, chance, Disk(str(folder))
        data = parcel_for(pilot, "h1").data
        self.disk.replace(name_of("config", data), data)
        self.disk.replace("current", encode({"config": name_of("config", data), "serial": 1}))
        self.rig, self.serial, self.trouble = Rig(), 1, 0
        self.rig.gateway.breathe()
        self.start()
        self.known = self.config["mqtt"]["password"]
        monkeypatch.setattr(broker, "follow", self.reload)

    def reload(self, pilot):
        self.may_be_cut_short()
        self.known = read_object(pilot.home_path("h1"))["mqtt"]["password"]
        assert self.can_connect(self.stored("current"))
        return "reloaded"

    def may_be_cut_short(self):
        if self.chance.random() < self.trouble / 4:
            raise KeyboardInterrupt

    def stored(self, record):
        return json.loads(self.disk.read(json.loads(self.disk.read(record))["config"]))

    def can_connect(self, config):
        return self.known in (config["mqtt"]["password"], config["mqtt"].get("other_password"))

    def start(self):
        if self.disk.size("trying"):
            self.disk.rename("trying", "failed")
        record = "trying" if self.disk.size("trial") else "current"
        if record == "trying":
            self.disk.rename("trial", record)
        name = json.loads(self.disk.read(record))["config"]
        self.running = {"bundle": None, "config": name, "record": record}
        self.config, self.rig.gateway.stopping = self.stored(record), False
        self.rig.gateway.config["update_key"] = self.config["update_key"]

    def send(self, parcels):
        self.serial += 1
        delivery = Delivery(parcels[0], Terms(), self.serial, 0)
        for now_s in range(3000):
            if delivery.outcome:
                return [delivery.outcome]
            if payload := delivery.due(now_s):
                self.exchange(payload, delivery, now_s)
        raise AssertionError("the delivery does not end")

    def exchange(self, payload, delivery, now_s):
        self.may_be_cut_short()
        if self.can_connect(self.config) and self.chance.random() >= self.trouble:
            with suppress(Invalid):
                receive(self.rig.gateway, self.disk.root, self.running, payload)
        for answer in self.rig.link.of_kind("update"):
            if self.chance.random() >= self.trouble:
                delivery.hear(encode(answer), now_s)
        self.rig.link.sent.clear()
        if self.rig.gateway.stopping or self.chance.random() < self.trouble / 2:
            self.start()
        assert self.can_connect(self.stored("current"))


@pytest.fixture
def pilot(tmp_path):
    folder = new_pilot(tmp_path / "pilot")
    assert flexmeter("enrol", "h1", "--pump", "lg-therma-v", "--pilot", folder).returncode == 0
    return Pilot(folder)


def secrets_of(config):
    return config["mqtt"]["password"], config["update_key"]


def test_no_loss_restart_or_interruption_locks_a_home_out(pilot, tmp_path, monkeypatch):
    home, cut_short = Home(pilot, tmp_path / "home", random.Random(1), monkeypatch), 0
    for turn in range(30):
        before = secrets_of(home.stored("current"))
        password, key = [(True, True), (True, False), (False, True)][turn % 3]
        home.trouble = 0.3
        for _ in range(3):
            try:
                if rotate(pilot, ["h1"], home.send, password=password, key=key)[0].ok:
                    break
            except KeyboardInterrupt:
                cut_short += 1
        else:
            home.trouble = 0
            home.start()
            assert home.send([parcel_for(pilot, "h1")])[0].ok, "it takes updates meanwhile"
            assert rotate(pilot, ["h1"], home.send, password=password, key=key)[0].ok
        filed, running = read_object(pilot.home_path("h1")), home.stored("current")
        assert secrets_of(filed) == secrets_of(running) and home.known == secrets_of(filed)[0]
        assert [a != b for a, b in zip(before, secrets_of(filed), strict=True)] == [password, key]
        assert "other_password" not in filed["mqtt"] | running["mqtt"]
        assert not pilot.rotation_path("h1").exists()
    assert cut_short > 10


def test_revoking_forgets_the_credentials_that_were_on_their_way(pilot):
    def revoked_meanwhile(parcels):
        assert pilot.rotation_path("h1").stat().st_mode & 0o077 == 0
        assert flexmeter("revoke", "h1", "--pilot", pilot.path).returncode == 0
        return [UpdateResult("h1", "installed")]

    (result,) = rotate(pilot, ["h1"], revoked_meanwhile, password=True, key=True)
    assert not (result.ok or pilot.homes() or pilot.password_lines())
    assert not pilot.rotation_path("h1").exists()
