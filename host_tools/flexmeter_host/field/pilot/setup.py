"""Makes a pilot's folder: the authority, the broker's files and the aggregator's configuration."""

import ipaddress
import os
import re
import tempfile
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from flexmeter_host.aggregator.config import is_loopback, load_config
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.meters.rule import start_calendar
from flexmeter_host.aggregator.programme.homes import RESERVED_ID
from flexmeter_host.calendars import holiday_rules, zone_info, zone_rule
from flexmeter_host.errors import InputError
from flexmeter_host.field.pilot.authority import (
    Identity,
    names_of,
    new_authority,
    new_broker_identity,
)
from flexmeter_host.field.pilot.folder import MAX_HOLIDAYS_LENGTH, Pilot, json_text, write_private
from flexmeter_host.field.pilot.passwords import new_password, password_line
from flexmeter_host.resources import deploy_file

_TEMPLATE_DIR = "/etc/mosquitto/flexmeter"
_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"


@dataclass(frozen=True)
class Plan:
    hosts: Sequence[str]
    """The broker's names and addresses. Gateways use the first."""
    timezone: str
    holidays: str | None = None
    port: int = 8883
    aggregator_port: int = 8884
    database: str = "flexmeter.db"
    broker_dir: str | None = None
    """Where the broker's files will be copied to. Without it, they are used in place."""
    preheat_slots: int = 8
    """For every home that is enrolled. Homes soon learn to heat ahead of an event."""


def create_pilot(path: Path, plan: Plan) -> Pilot:
    """The folder appears whole or not at all, and nothing that exists is replaced."""
    hosts = checked_hosts(plan.hosts)
    zone_rule(plan.timezone)
    if plan.holidays:
        holiday_rules(plan.holidays, [2030])
        if len(plan.holidays) > MAX_HOLIDAYS_LENGTH:
            raise InputError(f"--holidays: must be at most {MAX_HOLIDAYS_LENGTH} characters")
    if plan.port == plan.aggregator_port:
        raise InputError("--port and --aggregator-port: must differ")
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path}: exists, and may hold a pilot's keys; name a new folder")
    final = Pilot(path.resolve())
    mosquitto = _mosquitto_config(plan, hosts, final)
    final.path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".pilot-", dir=final.path.parent) as scratch:
        draft = Pilot(Path(scratch, "pilot"))
        write_private(
            _files(draft, plan, hosts) | {draft.broker_path / "mosquitto.conf": mosquitto}
        )
        with closing(Database(load_config(draft.aggregator_path).database)) as db:
            if plan.holidays:  # Homes with no gateway have the same days off as the others.
                with db.write() as connection:
                    start_calendar(connection, zone_info(plan.timezone).key, plan.holidays.strip())
        final.path.mkdir(exist_ok=True)
        final.path.chmod(0o700)
        # One by one, since the folder may be the shell's own. The settings make it a pilot.
        for entry in sorted(draft.path.iterdir(), key=lambda entry: entry == draft.settings_path):
            entry.rename(final.path / entry.name)
    return Pilot(path)


def renew_certificate(pilot: Pilot, hosts: Sequence[str]) -> list[str]:
    """Signs a new certificate for the broker. It keeps every name, and gains `hosts`."""
    with pilot.locked():
        names = checked_hosts([*_names_in_use(pilot), *hosts])
        authority = Identity(*((pilot.path / name).read_text() for name in ("ca.crt", "ca.key")))
        try:
            files = _broker_identity(pilot, authority, names)
        except (ValueError, TypeError):
            raise InputError(f"{pilot.path}: ca.crt or ca.key is damaged; restore them") from None
        write_private(files)
    return names


def _names_in_use(pilot: Pilot) -> list[str]:
    """The one that homes use comes first. A lost certificate is no reason not to make a new one."""
    names = [pilot.settings()["broker"]]
    with suppress(OSError, ValueError):
        names += names_of((pilot.broker_path / "broker.crt").read_text())
    if broker := load_config(pilot.aggregator_path).broker:
        names.append(broker.host)
    return names


def checked_hosts(hosts: Sequence[str]) -> list[str]:
    names = list(dict.fromkeys(host.strip().lower() for host in hosts))
    for name in names or [""]:
        try:
            is_sound = not ipaddress.IPv4Address(name).is_unspecified
        except ValueError:
            is_name = len(name) <= 253 and re.fullmatch(rf"{_LABEL}(\.{_LABEL})*", name)
            is_sound = bool(is_name) and not name.replace(".", "").isdigit()
        if not is_sound:
            raise InputError(
                f"--broker: {name[:60]!r} must be the name or IPv4 address at which homes reach "
                "the broker, such as broker.example.org; --port is apart"
            )
    return names


def _files(pilot: Pilot, plan: Plan, hosts: list[str]) -> dict[Path, str]:
    authority, password = new_authority(), new_password()
    timezone = zone_info(plan.timezone).key
    settings = {
        "version": 1,
        "broker": hosts[0],
        "port": plan.port,
        "timezone": timezone,
        "holidays": plan.holidays.strip().upper() if plan.holidays else None,
        "days_off": True,
        "defaults": {"baseline": {"preheat_slots": plan.preheat_slots}},
    }
    aggregator = {
        "database": plan.database,
        "timezone": timezone,
        "broker": {
            "host": next(filter(is_loopback, hosts), hosts[0]),
            "port": plan.aggregator_port,
            "ca": "ca.crt",
            "username": RESERVED_ID,
            "password_file": "aggregator.password",
        },
    }
    broker = pilot.broker_path
    return {
        pilot.settings_path: json_text(settings),
        pilot.aggregator_path: json_text(aggregator),
        pilot.path / "aggregator.password": password + "\n",
        pilot.path / "ca.crt": authority.certificate,
        pilot.path / "ca.key": authority.key,
        pilot.passwords_path: "",
        broker / "aggregator.passwd": password_line(RESERVED_ID, password) + "\n",
        broker / "ca.crt": authority.certificate,
        **{broker / n: deploy_file(n).read_text() for n in ("homes.acl", "aggregator.acl")},
        **_broker_identity(pilot, authority, hosts),
    }


def _broker_identity(pilot: Pilot, authority: Identity, hosts: list[str]) -> dict[Path, str]:
    identity = new_broker_identity(authority, hosts)
    broker = pilot.broker_path
    return {broker / "broker.key": identity.key, broker / "broker.crt": identity.certificate}


def _mosquitto_config(plan: Plan, hosts: list[str], pilot: Pilot) -> str:
    folder = plan.broker_dir or pilot.broker_path.as_posix()
    if not folder.isprintable() or not (folder.startswith("/") or Path(folder).is_absolute()):
        raise InputError(f"--broker-dir: {folder!r} must be an absolute path on one line")
    bind = " 127.0.0.1" if all(map(is_loopback, hosts)) else ""
    ports = {"8883": plan.port, "8884": plan.aggregator_port}
    text = deploy_file("mosquitto.conf").read_text()
    text = re.sub(r"(?m)^listener (\d+)$", lambda found: f"listener {ports[found[1]]}{bind}", text)
    text = text.replace(_TEMPLATE_DIR, folder.rstrip("/"))
    if plan.broker_dir is None and os.name == "posix" and os.geteuid() == 0:
        text += (
            "\n# These files are root's, so Mosquitto's own user could not read them.\nuser root\n"
        )
    return text
