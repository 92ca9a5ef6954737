"""What a gateway takes as an update, and what it refuses."""

import json

from flexmeter.messages import down_topic, encode
from flexmeter_gateway.store.disk import SPARE_BYTES, Disk
from flexmeter_gateway.updates.receiver import read_record, receive
from flexmeter_gateway.updates.sealing import Seal
from support.fakes import Rig
from support.portable import Random, scratch_dir
from support.updating import KEY, Sender, name_of

OLD, NEW = Random(1).bytes(100), Random(2).bytes(4000)
SETTINGS = b'{"home":"h1","password":"a secret of the household"}'


class Home(Rig):
    """Plays the boot files too."""

    def __init__(self, key=KEY, bundle=OLD):
        self.copies = Disk(scratch_dir())
        current = {"bundle": bundle and name_of("bundle", bundle), "config": "config-0"}
        for name in filter(None, current.values()):
            self.copies.replace(name, b"old")
        self.copies.replace("current", json.dumps(dict(current, serial=10)).encode())
        super().__init__(update_key=key)

    def boot(self, time_s):
        super().boot(time_s)
        for old, new in (("trying", "failed"), ("trial", "trying")):
            if self.copies.size(old):
                self.copies.rename(old, new)
        record = "trying" if self.copies.size("trying") else "current"
        chosen = read_record(self.copies, record)
        self.running = {"bundle": chosen["bundle"], "config": chosen["config"], "record": record}
        self.gateway.uplink.handlers["update"] = lambda payload: receive(
            self.gateway, self.copies.root, self.running, payload
        )

    def exchange(self, payload):
        self.link.sent.clear()
        self.link.inbox.append((down_topic("h1", "update"), payload))
        self.gateway.breathe()
        self.gateway.uplink.receive()
        return (self.link.of_kind("update") or [None])[0]

    def sender(self, kind="bundle", data=NEW, serial=11, **more):
        return Sender(self.exchange, kind, data, serial, **more)

    def install(self, sender):
        assert sender.transfer()["state"] == "switching" and self.gateway.stopping
        self.cut_power()
        assert sender.ask() == {"state": "trying", "silent": [], "serial": sender.order["serial"]}
        assert sender.ask(confirm=True)["state"] == "installed"

    def files(self):
        return {name: self.copies.read(name) for name in self.copies.names("")}


def test_a_confirmed_bundle_stays_with_the_old_one_as_a_spare():
    home = Home()
    home.install(home.sender())
    home.cut_power()
    assert home.copies.read(home.running["bundle"]) == NEW
    assert home.sender(serial=12).ask()["state"] == "installed"
    home.install(home.sender(data=b"third", serial=13))
    assert home.copies.names("bundle-") == sorted(name_of("bundle", d) for d in (NEW, b"third"))


def test_a_configuration_replaces_the_old_and_is_never_sent_in_the_clear():
    home = Home()
    sender = home.sender("config", SETTINGS)
    home.install(sender)
    assert [home.copies.read(name) for name in home.copies.names("config-")] == [SETTINGS]
    ciphered = sender.seal.cipher(sender.order, 0, SETTINGS)
    assert b"secret" not in ciphered
    assert ciphered != sender.seal.cipher(dict(sender.order, serial=12), 0, SETTINGS)


def test_what_is_not_signed_for_this_home_writes_nothing():
    home = Home()
    before, good = home.files(), json.loads(home.sender().payload(offset=0, data="AAAA"))
    payloads = [
        home.sender(key="f" * 64).payload(),
        home.sender(home="h2").payload(),
        encode(Seal(KEY, "h1").wrap("up", home.sender().order)),
        encode(dict(good, body=good["body"].replace("AAAA", "AAAB"))),
        encode(dict(good, mac=good["mac"][:-1])),
        encode(dict(good, mac=None)),
        encode(dict(good, body=7)),
        encode({}),
    ]
    for payload in payloads:
        assert home.exchange(payload)["refused"] == "wrong_key"
    assert home.files() == before and home.gateway.uplink.dropped["malformed"] == len(payloads)


def test_a_home_without_a_key_takes_none():
    home = Home(key=None)
    assert home.exchange(home.sender().payload())["refused"] == "no_key"


def test_a_recording_of_an_earlier_update_does_not_bring_it_back():
    home = Home()
    first = home.sender("config", SETTINGS)
    home.install(first)
    home.install(home.sender("config", b"{}", serial=12))
    before = home.files()
    for payload in first.sent:
        assert first.seal.unwrap("up", home.exchange(payload))["state"] == "stale"
    assert home.files() == before and not home.gateway.stopping


def test_a_failed_update_is_not_tried_twice_nor_confirmed_by_an_old_word():
    home = Home()
    first = home.sender()
    first.transfer()
    home.cut_power()
    home.cut_power()
    assert first.transfer()["state"] == "rolled_back" and home.running["record"] == "current"
    assert home.sender(serial=12).transfer()["state"] == "switching"
    home.cut_power()
    assert first.ask(confirm=True)["state"] == "trying"
    assert home.sender("config", SETTINGS, 13).ask(confirm=True)["state"] == "busy"


def test_an_earlier_transfer_cannot_disturb_a_later_one():
    home = Home()
    early, late = home.sender(data=OLD * 30), home.sender(serial=12)
    early.piece(0)
    late.piece(0)
    assert early.piece(0) == {"state": "stale", "last": 12, "serial": 11}
    assert len(home.copies.names("part-")) == 1
    home.install(late)


def test_an_older_release_needs_the_senders_word():
    home = Home()
    assert home.sender(release="0.0.10").transfer()["reason"] == "older_release"
    home.install(home.sender(release="0.0.10", downgrade=True))


def test_linux_takes_no_bundle():
    assert Home(bundle=None).sender().transfer()["reason"] == "not_a_board"


def test_pieces_may_come_twice_or_early_and_a_restart_loses_none():
    home = Home()
    sender = home.sender()
    assert [sender.piece(at)["offset"] for at in (1500, 0, 0, 3000)] == [0, 1500, 1500, 1500]
    home.cut_power()
    assert sender.ask()["offset"] == 1500
    home.install(sender)
    assert home.copies.read(home.running["bundle"]) == NEW


def test_a_copy_that_flash_has_garbled_is_not_tried():
    home = Home()
    sender = home.sender()
    sender.piece(0)
    home.copies.write_at(home.copies.names("part-")[0], 7, b"rot")
    assert sender.transfer()["reason"] == "damaged"
    assert not home.gateway.stopping and not home.copies.names("part-")


def test_an_update_leaves_the_last_free_space_to_the_data():
    home, real = Home(), Disk.free_bytes
    before = home.files()
    Disk.free_bytes = lambda _: SPARE_BYTES + 2000 - 1500 * len(home.copies.names("part-"))
    try:
        assert home.sender().transfer()["reason"] == "no_room"
    finally:
        Disk.free_bytes = real
    assert home.files() == before


def test_the_switch_waits_for_an_event_unless_told_not_to():
    for now in (False, True):
        home = Home()
        home.send_event("2022-03-07 00:15", 2)
        home.run_until("2022-03-07 00:05")
        assert home.sender().transfer()["state"] == "waiting" and not home.gateway.stopping
        home.run_until("2022-03-07 00:20" if now else "2022-03-07 00:50")
        assert home.sender(now=now).ask()["state"] == "switching"
