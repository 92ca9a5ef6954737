"""Adds homes to a pilot and revokes them: their files, the broker's passwords and the database."""

import secrets
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from flexmeter.checks import NAME, REQUIRED, Invalid, check, is_name
from flexmeter_gateway.ports.linux.files import read_config
from flexmeter_gateway.ports.linux.standalone import read_standalone
from flexmeter_host.aggregator.config import load_config
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import homes
from flexmeter_host.calendars.days_off import as_legal, what_was_added
from flexmeter_host.errors import InputError
from flexmeter_host.field.pilot import broker
from flexmeter_host.field.pilot.answers import Answers
from flexmeter_host.field.pilot.folder import (
    Json,
    Pilot,
    json_text,
    read_object,
    staged,
    write_private,
)
from flexmeter_host.field.pilot.home_config import NONE, configured
from flexmeter_host.field.pilot.home_sources import runs_on_linux
from flexmeter_host.field.pilot.passwords import new_password, password_line

# What is each home's own, and so cannot be among the pilot's defaults.
_OWN_KEYS = ("home", "timezone", "holidays", "buses", "devices", "wifi", "mqtt", "update_key")


def enrol(pilot: Pilot, entries: Sequence[Answers], update: bool = False) -> dict[str, bool]:
    """All homes or none. Says for each whether it is new.

    With `update`, a known home keeps its credentials and whatever the answers do not mention.
    """
    with pilot.locked():
        passwords, filed = pilot.password_lines(), set(pilot.homes())
        _check_ids(pilot, entries, filed, set(passwords), update)
        settings, ca = _settings(pilot), (pilot.path / "ca.crt").read_text()
        files: dict[Path, str] = {}
        for answers in entries:
            home = answers.values["home"]
            if home in filed:
                config = _updated_config(pilot.home_path(home), _as_meant(answers, settings))
            else:
                config = _new_config(pilot, settings, ca, answers)
            files[pilot.home_path(home)] = json_text(config)
            if home not in filed or home not in passwords:
                passwords[home] = password_line(home, config["mqtt"]["password"])
        files |= pilot.password_file(passwords)
        with _database(pilot) as db, staged(files):
            _register(db, entries, filed)
    return {each.values["home"]: each.values["home"] not in filed for each in entries}


def calendar_notes(pilot: Pilot, entries: Sequence[Answers]) -> list[str]:
    """What was taken for the countries that homes name, where that is not plain from the code."""
    settings, notes = pilot.settings(), []
    codes = {each.values.get("holidays", NONE) for each in entries}
    if not settings["days_off"] and settings["holidays"]:
        codes.add(settings["holidays"])
    for code in sorted(code for code in codes if code.lower() != NONE):
        if (added := what_was_added(code, datetime.now(UTC).year)) and settings["days_off"]:
            notes.append(f"{added}.")
        elif added:
            notes.append(
                f"This pilot keeps {code}'s holidays by law, which lack days that people have off. "
                f'For those, set "days_off": true in {pilot.settings_path} and update every home.'
            )
    return notes


def amend(path: Path, answers: Answers) -> None:
    """Changes one home's file on its own, for a laptop that does not hold the pilot's keys."""
    for key in answers.values.keys() & {"groups", "control_group"}:
        raise answers.error(key, "the aggregator keeps it too; change it in the pilot's folder")
    write_private({path.resolve(): json_text(configured(_edited(path), answers, str(path)))})


def revoke(pilot: Pilot, ids: Sequence[str]) -> broker.State:
    """Shuts homes out of the broker and of events to come. Their reports stay."""
    with pilot.locked():
        passwords = pilot.password_lines()
        if unknown := sorted(set(ids) - set(passwords) - set(pilot.homes())):
            raise InputError(f"{unknown[0][:60]!r} is not enrolled; see {pilot.path / 'homes'}")
        # The password goes first: a database that is down must not keep a stolen board in.
        kept = {home: line for home, line in passwords.items() if home not in ids}
        write_private(pilot.password_file(kept))
        for home in ids:  # a stolen board may know what was on its way
            pilot.rotation_path(home).unlink(missing_ok=True)
        filed = [pilot.home_path(home) for home in sorted(set(ids) & set(pilot.homes()))]
    try:
        return broker.shut_out(pilot, filed)
    finally:
        _retire(pilot, ids)


def _retire(pilot: Pilot, ids: Sequence[str]) -> None:
    with pilot.locked():
        with _database(pilot) as db:
            homes.retire(db, {home.id for home in homes.find(db)} & set(ids))
        (pilot.path / "revoked").mkdir(mode=0o700, exist_ok=True)
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        for home in set(ids) & set(pilot.homes()):
            pilot.home_path(home).replace(pilot.path / "revoked" / f"{home}-{stamp}.json")


def _check_ids(
    pilot: Pilot, entries: Sequence[Answers], filed: set[str], admitted: set[str], update: bool
) -> None:
    # Ids that differ in letter case only would share one file on Windows and macOS.
    spellings = {home.lower(): home for home in filed | admitted}
    seen = set()
    for answers in entries:
        home = answers.values.get("home")
        try:
            check({"home": home}, {"home": (NAME, REQUIRED)})
        except Invalid as error:
            raise answers.error("home", str(error).partition(": ")[2]) from None
        assert isinstance(home, str)
        problem = None
        if home.lower() == homes.RESERVED_ID:
            problem = "is the server's name at the broker; choose another"
        elif home.lower() in seen:
            problem = "is listed twice; keep one row"
        elif spellings.get(home.lower(), home) != home:
            problem = f"differs from {spellings[home.lower()]} in letter case only; choose another"
        elif home in filed and not update:
            problem = "is enrolled already; add --update to change it"
        elif home in admitted and home not in filed:
            problem = f"is enrolled, but {pilot.home_path(home)} is gone; put it back, or revoke it"
        if problem:
            raise answers.error("home", f"{home} {problem}")
        seen.add(home.lower())
        if not all(map(is_name, answers.values.get("groups", ()))):
            raise answers.error("groups", "must be names of letters, digits, '.', '_' or '-'")


def _settings(pilot: Pilot) -> Json:
    settings = pilot.settings()
    settings["defaults"] = {key.lower(): value for key, value in settings["defaults"].items()}
    for key in settings["defaults"].keys() & _OWN_KEYS:
        raise InputError(f"{pilot.settings_path}: defaults.{key}: is each home's own; remove it")
    if not isinstance(settings["defaults"].get("control", {}), dict):
        raise InputError(f"{pilot.settings_path}: defaults.control: must be an object in {{ }}")
    return settings


def _as_meant(answers: Answers, settings: Json) -> Answers:
    """In a pilot of 0.1.0, a country goes on giving every home the calendar that it gave before."""
    code = answers.values.get("holidays", NONE)
    if settings["days_off"] or code.lower() == NONE:
        return answers
    return Answers(answers.values | {"holidays": as_legal(code)}, answers.where, answers.folder)


def _new_config(pilot: Pilot, settings: Json, ca: str, answers: Answers) -> Json:
    calendar = {"tz": settings["timezone"], "holidays": settings["holidays"] or NONE}
    base = {"version": 1, "home": answers.values["home"], **settings["defaults"]}
    if "control" in base:
        base["control"] = {"enabled": False} | base["control"]
    mqtt = {"host": settings["broker"], "port": settings["port"], "ca": ca}
    credentials = {"mqtt": mqtt | {"password": new_password()}, "update_key": secrets.token_hex(32)}
    answers = _as_meant(Answers(calendar | answers.values, answers.where, answers.folder), settings)
    config = configured(base | credentials, answers, f"{pilot.settings_path}: defaults")
    return {key: config[key] for key in config if key not in credentials} | credentials


def _edited(path: Path) -> Json:
    """A home's file, checked and spelled as enrolling does: someone may have edited it."""
    on_board = not runs_on_linux(read_object(path))
    config, checked = read_standalone(path, on_board), read_config(path, on_board)
    for device, known in zip(config["devices"], checked["devices"], strict=True):
        device |= {"role": known["role"], "bus": known["bus"]}
    return config


def _updated_config(path: Path, answers: Answers) -> Json:
    config = _edited(path)
    if config["home"] != path.stem or not config["mqtt"].get("password"):
        raise InputError(f"{path}: has lost its home or mqtt.password; revoke it and enrol again")
    return configured(config, answers, str(path))


def _database(pilot: Pilot) -> Database:
    return Database(load_config(pilot.aggregator_path).database)


def _register(db: Database, entries: Sequence[Answers], filed: set[str]) -> None:
    """An update does not bring back a home that the operator has retired."""
    given = {each.values["home"]: each.values for each in entries}
    retired = {home.id for home in homes.find(db) if home.retired} & filed
    groups: dict[str, list[str]] = {}
    for home, values in given.items():
        for group in values.get("groups", ()):
            groups.setdefault(group, []).append(home)
    controls = [home for home, values in given.items() if values.get("control_group")]
    homes.register_many(db, given.keys() - retired, groups, controls)
    if leaving := [home for home, values in given.items() if values.get("control_group") is False]:
        homes.set_control(db, leaving, False)
