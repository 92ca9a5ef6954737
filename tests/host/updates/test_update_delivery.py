"""The sender's side, against the real receiver over a link that loses and repeats messages."""

import hmac
import json
import random
from types import SimpleNamespace

import pytest

from flexmeter.messages import MAX_DOWN_BYTES, encode
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.updates.receiver import receive
from flexmeter_gateway.updates.sealing import Seal
from flexmeter_host.field.updates.delivery import Delivery, Terms
from flexmeter_host.field.updates.parcels import Parcel
from support.fakes import Rig
from support.updating import KEY, name_of

DATA = random.Random(1).randbytes(10000)
PARCEL = Parcel("h1", KEY, "bundle", DATA, "99.0.0")


def answer(state, serial=5, key=KEY, **more):
    return encode(Seal(key, "h1").wrap("up", {"serial": serial, "state": state, **more}))


def order_of(payload):
    return json.loads(json.loads(payload)["body"])


@pytest.mark.parametrize("key", [KEY, "ž" * 64])
def test_the_seal_is_hmac_sha256_as_documented(key):
    def standard(text):
        return hmac.digest(key.encode(), f"flexmeter-update-1 h1 {text}".encode(), "sha256")

    seal = Seal(key, "h1")
    assert seal.wrap("down", {"a": 1}) == {"body": '{"a":1}', "mac": standard('down {"a":1}').hex()}
    stream = b"".join(standard(f"data 5 ab {block}") for block in range(3))
    assert seal.cipher({"serial": 5, "sha256": "ab"}, 7, bytes(80)) == stream[7:87]


@pytest.mark.parametrize("seed", range(5))
def test_it_arrives_over_a_bad_link_and_past_a_clock_that_was_ahead(seed, tmp_path):
    chance, rig, disk = random.Random(seed), Rig(update_key=KEY), Disk(str(tmp_path))
    disk.replace("current", b'{"serial": 900}')
    running = {"bundle": "bundle-0", "config": "config-0", "record": "current"}
    delivery, flying = Delivery(PARCEL, Terms(), 5, 0), SimpleNamespace(down=[], up=[])

    def arriving(messages):
        chance.shuffle(messages)
        now = [each for each in messages if chance.random() < 0.6]
        messages[:] = [each for each in messages if chance.random() < 0.4]
        return now

    for now_s in range(2000):
        flying.down += filter(None, [delivery.due(now_s)])
        for payload in arriving(flying.down):
            assert len(payload) <= MAX_DOWN_BYTES
            rig.gateway.breathe()
            receive(rig.gateway, disk.root, running, payload)
        flying.up += map(encode, rig.link.of_kind("update"))
        rig.link.sent.clear()
        for payload in arriving(flying.up):
            delivery.hear(payload, now_s)
        if rig.gateway.stopping:
            rig.cut_power()
            disk.rename("trial", "trying")
            running |= {"bundle": name_of("bundle", DATA), "record": "trying"}
    assert delivery.outcome.result == "installed" and running["record"] == "current"
    assert disk.read(running["bundle"]) == DATA


def test_only_the_homes_own_answer_to_this_update_earns_a_confirmation():
    delivery = Delivery(PARCEL, Terms(), 5, 0)
    delivery.hear(answer("switching"), 0)
    unsigned = encode({"refused": "wrong_key"})
    for payload in (answer("trying", key="f" * 64), answer("trying", serial=4), b"{", unsigned):
        delivery.hear(payload, 0)
    assert not order_of(delivery.due(0))["confirm"]
    delivery.hear(answer("trying", silent=["pump"]), 0)
    assert order_of(delivery.due(0))["confirm"]
    delivery.hear(answer("installed"), 0)
    assert (delivery.outcome.result, delivery.outcome.ok) == ("installed", True)
    assert "pump" in delivery.outcome.detail


@pytest.mark.parametrize(
    ("state", "result", "after_s"),
    [(None, "no_answer", 120), ("waiting", "postponed", 120), ("switching", "unconfirmed", 900)],
)
def test_it_gives_up_on_a_home_in_time_and_asks_seldom(state, result, after_s):
    delivery = Delivery(PARCEL, Terms(), 5, 0)
    if state:
        delivery.hear(answer(state), 0)
    sent = [now_s for now_s in range(2000) if delivery.due(now_s)]
    assert after_s - 16 < sent[-1] <= after_s and len(sent) < 10 + after_s / 15
    assert (delivery.outcome.result, delivery.outcome.ok) == (result, False)


def test_a_homes_words_cannot_drive_the_terminal():
    delivery = Delivery(PARCEL, Terms(), 5, 0)
    delivery.hear(answer("rolled_back", reason="\x1b[2Jgone"), 0)
    assert delivery.outcome.detail == "?[2Jgone"
