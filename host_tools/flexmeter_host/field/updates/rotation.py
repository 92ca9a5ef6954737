"""Gives homes a new password or update key, without a visit.

Invariants:
- A home's confirmed configuration always holds the password that the broker knows. So a home first
  gets the new password beside the old, then the broker changes, and then the home drops the old.
- New credentials are in the pilot's folder before they are sent, and stay there until the home has
  confirmed them. Until then every update tries both keys, and the next rotation goes on with them.
"""

import json
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace

from flexmeter_host.errors import Failure, InputError
from flexmeter_host.field.board.configuration import compact_config
from flexmeter_host.field.pilot import broker
from flexmeter_host.field.pilot.folder import Json, Pilot, json_text, read_object, write_private
from flexmeter_host.field.pilot.passwords import new_password, password_line
from flexmeter_host.field.pilot.running_broker import Listener
from flexmeter_host.field.updates.delivery import UpdateResult
from flexmeter_host.field.updates.parcels import Parcel, parcel_for

Send = Callable[[Sequence[Parcel]], list[UpdateResult]]

_TOO_OLD = "it runs a release that cannot hold two passwords; update its program first"


def rotate(
    pilot: Pilot, homes: Sequence[str], send: Send, *, password: bool, key: bool
) -> list[UpdateResult]:
    """A home whose result is not `installed` still connects, and the next rotation finishes it."""
    with pilot.locked():
        new = {home: _credentials(pilot, home, password, key) for home in homes}
        write_private({pilot.rotation_path(home): json_text(new[home]) for home in homes})

    results: dict[str, UpdateResult] = {}

    def deliver(chosen: list[str], change: Callable[[Json, Json], Json]) -> list[str]:
        """Those of the homes that have confirmed the change."""
        parcels = [_changed(parcel_for(pilot, home), change, new[home]) for home in chosen]
        outcomes = send(parcels) if parcels else []
        results.update({each.home: _explained(each) for each in outcomes if not each.ok})
        return [outcome.home for outcome in outcomes if outcome.ok]

    unprepared = [home for home in homes if not _has_them(_filed(pilot, home), new[home])]
    prepared = {*homes} - {*unprepared} | {*deliver(unprepared, _with_both_passwords)}
    ready = _file(pilot, {home: new[home] for home in homes if home in prepared}, _with_new_first)

    changing = {home: new[home]["password"] for home in ready if new[home]["password"]}
    if changing and (problem := _broker_problem(pilot, changing)):
        results |= {home: UpdateResult(home, "postponed", problem) for home in changing}
        finished = []
    else:
        finished = deliver(list(changing), _with_new_only)
    finished += [home for home in ready if home not in changing]
    for home in _file(pilot, {home: new[home] for home in finished}, _with_new_only):
        pilot.rotation_path(home).unlink()
        results[home] = UpdateResult(home, "installed")
    return [results.get(home) or UpdateResult(home, "refused", "it was revoked") for home in homes]


def _credentials(pilot: Pilot, home: str, password: bool, key: bool) -> Json:
    parcel_for(pilot, home)  # refuses a home that cannot be updated
    if password and home not in pilot.password_lines():
        raise InputError(f"home {home!r}: has no password in {pilot.passwords_path}; enrol it")
    path = pilot.rotation_path(home)
    begun = read_object(path) if path.exists() else {}
    return {
        "password": begun.get("password") or (new_password() if password else None),
        "update_key": begun.get("update_key") or (secrets.token_hex(32) if key else None),
    }


def _has_them(config: Json, new: Json) -> bool:
    filed = {"password": config["mqtt"].get("password"), "update_key": config["update_key"]}
    return all(new[name] in (None, filed[name]) for name in filed)


def _with_both_passwords(config: Json, new: Json) -> Json:
    mqtt = config["mqtt"]
    if new["password"] not in (None, mqtt.get("password")):
        mqtt = mqtt | {"other_password": new["password"]}
    return config | {"mqtt": mqtt, "update_key": new["update_key"] or config["update_key"]}


def _with_new_first(config: Json, new: Json) -> Json:
    config = _with_both_passwords(config, new)
    mqtt = config["mqtt"]
    if new["password"] not in (None, mqtt.get("password")):
        mqtt = mqtt | {"password": new["password"], "other_password": mqtt["password"]}
    return config | {"mqtt": mqtt}


def _with_new_only(config: Json, _new: Json) -> Json:
    mqtt = {name: value for name, value in config["mqtt"].items() if name != "other_password"}
    return config | {"mqtt": mqtt}


def _changed(parcel: Parcel, change: Callable[[Json, Json], Json], new: Json) -> Parcel:
    return replace(parcel, data=compact_config(change(json.loads(parcel.data), new)))


def _filed(pilot: Pilot, home: str) -> Json:
    """Its keys may be in any letter case."""
    config = {name.lower(): value for name, value in read_object(pilot.home_path(home)).items()}
    return config | {"mqtt": {name.lower(): value for name, value in config["mqtt"].items()}}


def _file(pilot: Pilot, new: dict[str, Json], change: Callable[[Json, Json], Json]) -> list[str]:
    """Changes the homes' files and the broker's passwords. Gives those not revoked meanwhile."""
    with pilot.locked():
        homes = [home for home in new if pilot.rotation_path(home).exists()]
        files = {pilot.home_path(h): json_text(change(_filed(pilot, h), new[h])) for h in homes}
        lines = {h: password_line(h, new[h]["password"]) for h in homes if new[h]["password"]}
        write_private(
            files | (pilot.password_file(pilot.password_lines() | lines) if lines else {})
        )
    return homes


def _broker_problem(pilot: Pilot, passwords: dict[str, str]) -> str | None:
    """Why the broker may not know the new passwords yet."""
    try:
        if broker.follow(pilot) == "reloaded":
            return None
    except Failure as error:
        return str(error)
    settings = pilot.settings()
    listener = Listener(settings["broker"], settings["port"], pilot.path / "ca.crt")
    if listener.admits(*list(passwords.items())[-1]):
        return None
    return "it has both passwords; reload the broker with the pilot's files, and rotate again"


def _explained(outcome: UpdateResult) -> UpdateResult:
    is_too_old = outcome.result == "rolled_back" and "other_password" in outcome.detail
    return replace(outcome, detail=_TOO_OLD) if is_too_old else outcome
