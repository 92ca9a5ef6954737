"""`flexmeter held` and `flexmeter rules`: reports that failed a check, and what is checked."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import typer

from flexmeter_host.cli.options import PRESETS_HELP, Output, RuleFlags, option_groups
from flexmeter_host.cli.server_options import (
    DatabaseFlags,
    EventId,
    Limit,
    ServerFlags,
    assess_meters,
    operator_name,
    show,
    stamp,
)
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import kilo, note

held_app = typer.Typer(no_args_is_help=True, help="See, release or refuse held lines.")
rules_app = typer.Typer(no_args_is_help=True, help="Name the method that the programme pays on.")
app = typer.Typer()
app.add_typer(held_app, name="held")
app.add_typer(rules_app, name="rules")

OnlyEvent = Annotated[str | None, typer.Option(metavar="ID", help="Only this event.")]
OnlyHome = Annotated[str | None, typer.Option(metavar="ID", help="Only this home.")]
Fault = Annotated[str | None, typer.Option(metavar="NAME", help="Only lines with this fault.")]


@dataclass(frozen=True, kw_only=True)
class DecisionFlags(DatabaseFlags):
    event: EventId
    homes: Annotated[list[str] | None, typer.Argument(metavar="HOME...", help="Ids.")] = None
    every: Annotated[bool, typer.Option("--all", help="Every line that waits.")] = False
    fault: Fault = None
    why: Annotated[str, typer.Option("--note", metavar="TEXT", help="For the record.")] = ""

    def decide(self, decision: Literal["released", "refused"]) -> None:
        from flexmeter_host.settlement import holds

        if bool(self.homes) == self.every:
            raise InputError("name the homes, or give --all")
        with self.open() as db:
            ids = self.homes or None
            count = holds.decide(
                db, decision, self.event, ids, fault=self.fault, who=operator_name(), note=self.why
            )
        print(f"{count} {decision}")


@held_app.command("list")
@option_groups
def list_held(
    server: DatabaseFlags,
    state: Annotated[
        Literal["held", "released", "refused", "any"], typer.Option(help="Which lines.")
    ] = "held",
    event: OnlyEvent = None,
    home: OnlyHome = None,
    fault: Fault = None,
    limit: Limit = None,
    output: Output = None,
) -> None:
    """List the lines that failed a check, and are not paid until you release them."""
    from flexmeter_host.aggregator.checks import FAULTS
    from flexmeter_host.settlement import holds

    with server.open() as db:
        wanted = None if state == "any" else state
        found = holds.find(db, state=wanted, event=event, home=home, fault=fault, limit=limit)
    rows = (
        (line.event, line.home, stamp(line.start_s), line.state, " ".join(line.faults))
        + (kilo(line.baseline_wh), kilo(line.reduction_wh))
        for line in found
    )
    header = "event", "home", "start", "state", "faults", "baseline_kwh", "reduction_kwh"
    show(header, rows, output)
    for name in sorted({name for line in found for name in line.faults}):
        note(f"{name}: {FAULTS[name]}")


@held_app.command()
@option_groups
def release(flags: DecisionFlags) -> None:
    """Pay held lines after all. After a close, they are paid as corrections."""
    flags.decide("released")


@held_app.command()
@option_groups
def refuse(flags: DecisionFlags) -> None:
    """Leave held lines unpaid, and take them off the list."""
    flags.decide("refused")


@held_app.command()
@option_groups
def record(
    server: DatabaseFlags,
    event: OnlyEvent = None,
    home: OnlyHome = None,
    limit: Limit = None,
    output: Output = None,
) -> None:
    """List who has released or refused what, newest first."""
    from flexmeter_host.settlement import holds

    with server.open() as db:
        found = holds.record(db, event=event, home=home, limit=limit)
    rows = (
        (stamp(each.at_s), each.who, each.decision, each.event, each.home, each.report)
        + (" ".join(each.faults), each.note)
        for each in found
    )
    show(("time", "who", "decision", "event", "home", "report", "faults", "note"), rows, output)


@rules_app.command("set")
@option_groups
def set_rule(
    server: ServerFlags,
    more: RuleFlags,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Such as thermal. {PRESETS_HELP}")
    ] = None,
    adjust: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the method's usual one.")
    ] = None,
    channel: Annotated[
        Literal["heat_pump", "house"] | None, typer.Option(help="What is measured.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="By default after the last closed period."),
    ] = None,
) -> None:
    """Hold reports that are made in another way. What you leave out is each home's choice.

    But once you give any of the settings, such as --preheat-slots, the others must be defaults.

    Homes with no gateway are computed by it. --tz and --holidays (or none) stay until changed.
    Given alone, they and the settings keep the method, adjustment and channel.
    """
    from flexmeter_host.aggregator.meters.rule import settings_of
    from flexmeter_host.aggregator.programme import lookup
    from flexmeter_host.output.notices import method_notices
    from flexmeter_host.settlement import holds, rules

    from_s = None if since is None else server.time_s(since)
    settings = {key: value for key, value in more.given.items() if value is not None}
    is_amendment = settings or more.holidays or (server.tz and since is None)
    with server.open() as db:
        keeps: dict[str, Any] = {"method": method, "adjust": adjust, "channel": channel}
        required: dict[str, Any] | None = settings
        if is_amendment and not any(keeps.values()):
            with db.read() as connection:
                before = lookup.rule_at(connection, db.now_s() if from_s is None else from_s)
            keeps = {key: getattr(before, key) for key in keeps}
            if not settings and before.settings is not None:
                required = before.settings or None  # None keeps a rule of the defaults as it is
        rule = rules.set_rule(
            db,
            **keeps,
            from_s=from_s,
            settings=required,
            timezone=server.tz,
            holidays=more.holidays,
            assess=assess_meters,
        )
        for notice in method_notices(settings_of(rule), rule.holidays):
            note(notice)
        note(f"lines held under a rule: {holds.find(db, fault='other_rule', limit=0).total}")
    _show_rules(server)


@rules_app.command("list")
@option_groups
def list_rules(server: DatabaseFlags) -> None:
    """List the rules. Each holds for events from its time until the next."""
    _show_rules(server)


def _show_rules(server: DatabaseFlags) -> None:
    from flexmeter_host.settlement import rules

    with server.open() as db:
        found = rules.list_rules(db)
    header = ["from", "method", "adjust", "channel"]
    if any(rule.settings is not None or rule.timezone or rule.holidays for rule in found):
        header += ["settings", "timezone", "holidays"]
    rows = (
        (stamp(r.from_s or None), r.method, r.adjust, r.channel)
        + (_in_words(r.settings),)
        + (r.timezone, r.holidays)
        for r in found
    )
    show(header, (row[: len(header)] for row in rows))


def _in_words(settings: dict[str, Any] | None) -> str:
    if settings is None:
        return ""
    return " ".join(f"{key}={value}" for key, value in settings.items()) or "defaults"
