"""Which configuration a Linux gateway starts with."""

import json
from types import SimpleNamespace
from unittest import mock

import pytest

from flexmeter_gateway.updates import TRIAL_S
from flexmeter_gateway.updates.linux import Updates, config_in_force
from support.fakes import Rig, config_with
from support.updating import KEY, Sender

GRANTED = {"control": {"enabled": True}, "share_intervals": True}


def start(path, data=None):
    updates, rig = Updates(path), Rig(update_key=KEY)
    config = updates.choose()
    updates.attach(rig.gateway)

    def exchange(payload):
        rig.gateway.breathe()
        rig.gateway.uplink.handlers["update"](payload)
        return rig.link.of_kind("update")[-1]

    data = data or json.dumps(config_with(poll_s=7, data_dir="/elsewhere", update_key=KEY)).encode()
    sender = Sender(exchange, "config", data, 5)
    return SimpleNamespace(updates=updates, rig=rig, config=config, sender=sender)


@pytest.fixture
def path(tmp_path):
    """The installed file of a gateway that has just taken an update."""
    path = tmp_path / "gateway.json"
    path.write_text(json.dumps(config_with(data_dir="data", **GRANTED)))
    assert start(path).sender.transfer()["state"] == "switching"
    return path


def test_an_unconfirmed_one_runs_once_and_for_a_limited_time(path):
    trial = start(path)
    assert (trial.config["poll_s"], trial.config["data_dir"]) == (7, "data")
    assert config_in_force(path)["poll_s"] == 300
    trial.rig.run_until(trial.rig.clock.boot_s + TRIAL_S)
    assert not trial.rig.gateway.stopping
    trial.rig.gateway.step()
    assert trial.rig.gateway.stopping
    after = start(path)
    assert after.config["poll_s"] == 300 and after.sender.ask()["state"] == "rolled_back"


def test_a_confirmed_one_stays_and_is_private(path):
    trial = start(path)
    assert trial.sender.ask(confirm=True)["state"] == "installed"
    trial.rig.run_until(trial.rig.clock.boot_s + 3 * TRIAL_S)
    assert not trial.rig.gateway.stopping and start(path).config["poll_s"] == 7
    assert (path.parent / "data/updates").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("pattern", ["config-*", "current"])
def test_damage_does_not_bring_back_a_consent_that_was_withdrawn(path, pattern):
    start(path).sender.ask(confirm=True)
    next(path.parent.glob(f"data/updates/{pattern}")).write_text("rot")
    config = start(path).config
    assert config["poll_s"] == 300 and not config["control"] and not config["share_intervals"]


@pytest.mark.parametrize("signalled", [False, True])
def test_it_starts_anew_unless_it_was_told_to_stop(path, signalled):
    trial = start(path)
    with mock.patch("os.execv") as execv, trial.updates:
        if signalled:
            trial.updates.stop(trial.rig.gateway)
    assert execv.called != signalled


@pytest.mark.parametrize("is_reissued", [False, True])
def test_an_edit_on_site_keeps_rotated_credentials_unless_it_brings_others(tmp_path, is_reissued):
    def text(password, key, **more):
        config = config_with(data_dir="data", update_key=key, **more)
        return json.dumps(config | {"mqtt": config["mqtt"] | {"password": password}})

    path = tmp_path / "gateway.json"
    path.write_text(text("old", KEY))
    rotated = text("new", "b" * 64).encode()
    assert start(path, rotated).sender.transfer()["state"] == "switching"
    assert start(path, rotated).sender.ask(confirm=True)["state"] == "installed"
    filed, expected = ("old", KEY), ("new", "b" * 64)
    if is_reissued:
        filed = expected = ("third", "c" * 64)
    path.write_text(text(*filed, poll_s=10))
    for config in (start(path).config, config_in_force(path)):
        assert (config["mqtt"]["password"], config["update_key"]) == expected
        assert config["poll_s"] == 10


@pytest.mark.parametrize("is_edited", [False, True])
@pytest.mark.parametrize("damage", ["config-*", "current", "c*", "lost current", "access"])
def test_damage_does_not_bring_back_a_broker_or_credentials_that_were_replaced(
    tmp_path, damage, is_edited
):
    def text(host, password, key, **more):
        mqtt = {"host": host, "plain": True, "password": password}
        return json.dumps(config_with(data_dir="data", update_key=key, mqtt=mqtt, **more))

    def spoil(pattern):
        for file in tmp_path.glob(f"data/updates/{pattern.removeprefix('lost ')}"):
            file.unlink() if pattern.startswith("lost") else file.write_text("rot")

    path = tmp_path / "gateway.json"
    path.write_text(text("first", "old", KEY, **GRANTED))
    rotated = text("second", "new", "b" * 64).encode()
    assert start(path, rotated).sender.transfer()["state"] == "switching"
    assert start(path, rotated).sender.ask(confirm=True)["state"] == "installed"
    if is_edited:
        path.write_text(text("first", "old", KEY, poll_s=10))
    spoil(damage)
    if damage == "access":  # a start makes it again
        start(path)
        spoil("c*")
    for config in (start(path).config, config_in_force(path)):
        assert (config["mqtt"]["password"], config["update_key"]) == ("new", "b" * 64)
        assert config["mqtt"]["host"] == ("first" if is_edited else "second")
        assert not config["control"] and not config["share_intervals"]
