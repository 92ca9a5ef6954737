"""Decides what loading a meter file would do, and refuses it where that is in doubt."""

from dataclasses import dataclass, field, replace

import sqlalchemy as sa

from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.checks import RATING_W
from flexmeter_host.aggregator.database import among
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.aggregator.meters import rule
from flexmeter_host.aggregator.meters.meter_file import MeterFile
from flexmeter_host.aggregator.programme import lookup, sources
from flexmeter_host.aggregator.programme.lookup import some
from flexmeter_host.aggregator.readings import USUAL_STATION
from flexmeter_host.aggregator.schema import events, homes, meters
from flexmeter_host.calendars import zone_info
from flexmeter_host.errors import InputError
from flexmeter_host.files import Table


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Each is the flag of `flexmeter meters load` with that name."""

    timezone: str | None = None
    """The programme's, for where its rule has none yet."""
    groups: tuple[str, ...] = ()
    channel: str | None = None
    station: str | None = None
    joined_s: int | None = None
    fill_only: bool = False
    replace_gateways: bool = False


@dataclass
class Plan:
    timezone: str | None
    """For the rules that have none."""
    channel: str | None
    ids: list[str] = field(default_factory=list)
    """The homes whose load is stored."""
    metered: list[str] = field(default_factory=list)
    """Those of them that have no gateway from now on."""
    new: list[str] = field(default_factory=list)
    never_heard: list[str] = field(default_factory=list)
    """New ones too. They are metered in all of their events."""
    taken_from_gateways: list[str] = field(default_factory=list)
    gateway_homes: list[str] = field(default_factory=list)
    station: str = USUAL_STATION
    moves_homes: bool = False
    """Whether known homes change to `station` too."""
    load: Table | None = None
    outdoor_c: Table | None = None
    station_c: Table | None = None
    notes: list[str] = field(default_factory=list)


def make_plan(connection: sa.Connection, file: MeterFile, choices: Choices, now_s: int) -> Plan:
    if choices.channel not in (None, *RATING_W):
        raise InputError(f"--channel: must be {' or '.join(RATING_W)}")
    lookup.checked_names(choices.groups, "group")
    named = lookup.rule_at(connection, now_s)
    timezone = named.timezone or (choices.timezone and zone_info(choices.timezone).key)
    if not timezone:
        raise InputError("days are local, so give the programme's time zone: --tz Europe/Prague")
    plan = Plan(timezone=timezone, channel=choices.channel)
    stations = dict(connection.execute(sa.select(meters.c.home, meters.c.station)).all())
    if file.load is not None:
        _sort_homes(connection, plan, file, choices, set(stations))
        plan.load = _columns(file.load, plan.ids)
        _note_missed_events(connection, plan, choices, now_s)
    _place_temperature(connection, plan, file, choices, stations)
    cure = "" if named.method else "; choose the programme's with `flexmeter rules set`"
    plan.notes.append(f"the rule is {rule.in_words(replace(named, timezone=timezone))}{cure}")
    if named.channel and plan.never_heard and named.channel != (choices.channel or "house"):
        plan.notes.append(
            f"the rule pays on the channel {named.channel}, so these homes' reports will be held; "
            f"if the meters measure that, load the file again with --channel {named.channel}"
        )
    return plan


def _sort_homes(
    connection: sa.Connection, plan: Plan, file: MeterFile, choices: Choices, had_file: set[str]
) -> None:
    names = file.load.names if file.load else []
    known = dict(connection.execute(sa.select(homes.c.id, homes.c.metered)).all())
    plan.new = [name for name in names if name not in known]
    if plan.new and file.is_unnamed:
        raise InputError(
            f"{file.name}: has one series, {names[0]!r}, and no home has that id; say whose it is "
            "with --home"
        )
    spellings = {home.lower(): home for home in known}
    for name in plan.new:
        if (other := spellings.setdefault(name.lower(), name)) != name:
            raise Conflict(
                f"{file.name}: {name} differs from the home {other} only in its letter case; "
                "rename it in the file, or add it with `flexmeter homes add` if it is another home"
            )
    unmetered = [name for name in names if not known.get(name)]
    heard = sources.with_gateway(connection, unmetered)
    plan.never_heard = [name for name in unmetered if name not in heard]
    if choices.replace_gateways:
        plan.taken_from_gateways, heard = sorted(heard), set()
    plan.gateway_homes = sorted(heard - had_file)
    plan.ids = [name for name in names if name not in heard or name in had_file]
    plan.metered = [name for name in names if name not in heard]
    cure = "give --replace-gateways only if it was taken out"
    if not plan.ids:
        raise Conflict(
            f"{file.name}: {some(plan.gateway_homes)} has a gateway, whose measurements a file "
            f"never replaces; {cure}"
        )
    if plan.gateway_homes:
        plan.notes.append(f"left out, since it has a gateway: {some(plan.gateway_homes)}; {cure}")
    if since := sorted(heard & had_file):
        plan.notes.append(f"has a gateway now, so only earlier events can change: {some(since)}")
    if waiting := [name for name in plan.never_heard if name in known]:
        plan.notes.append(f"measured from files until a gateway is heard: {some(waiting)}")


def _note_missed_events(
    connection: sa.Connection, plan: Plan, choices: Choices, now_s: int
) -> None:
    if not plan.new or plan.load is None or choices.joined_s is not None:
        return
    in_file = events.c.start_s.between(plan.load.start_s, min(now_s, plan.load.end_s - 1))
    is_theirs = (events.c.audience == "all") | events.c.group_name.in_(choices.groups)
    query = sa.select(events.c.id).where(in_file, is_theirs, ~events.c.cancelled)
    if missed := list(connection.scalars(query.order_by(events.c.start_s))):
        plan.notes.append(
            f"the new homes are not in the events that began before now ({some(missed)}); if they "
            "were asked to act in those, load the file again with --joined and the day they joined"
        )


def _place_temperature(
    connection: sa.Connection,
    plan: Plan,
    file: MeterFile,
    choices: Choices,
    stations: dict[str, str],
) -> None:
    """Columns that are named after homes, and the one of a single home's file, are homes' own."""
    theirs = {stations[home] for home in plan.ids if home in stations}
    if choices.station is not None:
        plan.station, plan.moves_homes = lookup.checked_name(choices.station, "--station"), True
    elif len(theirs) == 1:
        (plan.station,) = theirs
    if (outdoor := file.outdoor) is None:
        return
    in_file = file.load.names if file.load else []
    owners = {*plan.ids, *stations}
    names_a_home = outdoor.names[0] in in_file or lookup.known_homes(connection, outdoor.names[:1])
    if len(outdoor.names) > 1 or names_a_home:
        own = [name for name in outdoor.names if name in owners]
        if not own and file.load is None:
            raise NotFound(
                f"{file.name}: no column is named after a home that has had a meter file; name "
                "them so, or choose one for all homes with --temperature-column"
            )
        plan.outdoor_c = _columns(outdoor, own) if own else None
    elif len(in_file) == 1 and choices.station is None:
        plan.outdoor_c = replace(outdoor, names=in_file)
    elif len(theirs) > 1 and choices.station is None:
        raise Conflict(
            f"{file.name}: its homes have the stations {some(sorted(theirs))}, and it has one "
            "temperature; name its station with --station, or split the file"
        )
    else:
        plan.station_c = replace(outdoor, names=[plan.station])
        if file.load is not None and not choices.fill_only:
            _refuse_others_weather(connection, plan, file.name)


def _refuse_others_weather(connection: sa.Connection, plan: Plan, file: str) -> None:
    """One region's file must not change the baselines of another."""
    assert plan.station_c is not None
    others = meters.c.station == plan.station, ~among(connection, meters.c.home, plan.ids)
    if other := connection.scalar(sa.select(meters.c.home).where(*others).limit(1)):
        table = plan.station_c
        merged = readings.merge(
            connection, "station", table.names, table.start_s, table.values.T * 100
        )
        if merged.corrected:
            raise Conflict(
                f"{file}: its temperature differs from that of the station {plan.station}, which "
                f"other homes use, such as {other}; if these homes have other weather, give them "
                "their own with --station, or else correct it for all with --temperature alone"
            )


def _columns(table: Table, names: list[str]) -> Table:
    if names == table.names:
        return table
    places = {name: index for index, name in enumerate(table.names)}
    return Table(table.start_s, names, table.values[:, [places[name] for name in names]])
