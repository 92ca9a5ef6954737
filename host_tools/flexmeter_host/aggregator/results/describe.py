"""One home, and one home's report, for a terminal."""

from collections.abc import Iterator
from itertools import zip_longest

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.checks import FAULTS
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import homes
from flexmeter_host.aggregator.results import explain, health
from flexmeter_host.aggregator.results.advice import ADVICE, control_notes
from flexmeter_host.aggregator.results.outcomes import HomeResult
from flexmeter_host.files import iso_stamp
from flexmeter_host.output.document import Block, Document, Heading, Rows, flattened
from flexmeter_host.output.formats import kilo
from flexmeter_host.output.glossary import PUMP_REASONS, UNASKED
from flexmeter_host.output.language import Language
from flexmeter_host.output.writers import ENERGIES


def home(db: Database, name: str) -> Document:
    found, (state, gateway) = homes.get(db, name), health.of_home(db, name)
    facts: dict[str, object] = {
        "problems": " ".join(state.problems) or "none",
        "groups": " ".join(found.groups) or "none",
        "control group": found.control or bool(gateway and gateway.control_group),
        "retired": found.retired,
        "added": iso_stamp(found.registered_s),
        "last heard": "never" if state.seen_s is None else iso_stamp(state.seen_s),
    }
    if found.source == "meter":
        del facts["last heard"]
        facts["source"] = "meter files; it has no gateway"
        facts["readings until"] = state.read_until_s and iso_stamp(state.read_until_s)
        gateway = None
    blocks: list[Block] = []
    if health.ALARM in state.problems:
        blocks.append(
            "The pump may still be blocked, or boosted: its gateway went away during a request. "
            f"Call the household. Once all is well, run `flexmeter homes all-clear {name}`."
        )
    for problem in state.problems:
        if problem != health.ALARM and not found.retired:
            told = ADVICE[problem]
            blocks += [f"{problem}: {told.meaning} {told.cure}", *state.causes.get(problem, ())]
    if found.rating_w is not None:
        facts["rating, kW"] = kilo(found.rating_w)
    devices: list[Block] = []
    if gateway:
        facts |= {
            "version": state.version,
            "platform": gateway.platform,
            "clock": gateway.clock,
            "coverage of 24 h, %": state.coverage_pct,
            "running for, s": gateway.uptime_s,
            "its control fails safe": state.control.fail_safe if state.control.is_on else "off",
            "notes on control": " ".join(control_notes(state.control)) or "none",
            "shares its intervals": gateway.share_intervals,
            "reports waiting, bytes": gateway.outbox_bytes,
            "last fault": gateway.faults.get("last"),
        }
        is_away = "offline" in state.problems
        rows = (
            (key, *(("unknown", None) if is_away and d.ok else (d.ok, d.age_s)), d.errors, d.error)
            for key, d in gateway.devices.items()
        )
        header = "device", "answers", "reading's age, s", "errors", "last error"
        devices.append(Rows(header, [*rows], "llrrl"))
    if state.setpoints:
        changed = [(s.profile, s.address, s.earlier, s.ours) for s in state.setpoints]
        devices.append(Heading("Setpoints that a gateway has changed"))
        devices.append(Rows(("profile", "register", "earlier", "now"), changed, "lrrr"))
    return Document(name, [*blocks, Rows(("fact", "value"), [*facts.items()], "ll"), *devices])


def result(db: Database, event: str, home: str, words: Language | None = None) -> Document:
    words = words or Language(iso_dates=True)
    found = explain.result(db, event, home)
    outcome, told = found.outcome, found.explanation
    about = (
        f"{outcome.direction.capitalize()} from {iso_stamp(outcome.start_s)} to "
        f"{iso_stamp(outcome.end_s)}. Role: {outcome.role}. Receipt: {outcome.receipt}."
    )
    blocks: list[Block] = [about]
    if outcome.unasked and outcome.start_s <= db.now_s():
        blocks.append(UNASKED[outcome.unasked])
    if outcome.role == "resting":
        blocks.append("The home rests on this day, so it has no result and is not paid.")
    elif told is None:
        blocks.append("There is no report yet. It is not taken as zero.")
    else:
        if outcome.hold:
            reasons = " ".join(FAULTS[fault] for fault in outcome.faults)
            blocks.append(f"{outcome.hold.capitalize()}: {reasons}")
        why = flattened(explain.sections(db, event, home, words))
        blocks += [_figures(outcome, told), f"Times of day are in {words.zone}.", *why]
        blocks += _load(outcome, told)
        if outcome.source == "meter":
            blocks.append("The home has no gateway. The server made this report from meter files.")
        else:
            blocks += [Heading("What the gateway did"), _control(told)]
    if audit := found.audit:
        blocks += [f"Audit from shared intervals: {audit.outcome}.", *audit.details]
    if found.reports:
        header = "arrived", "rev", "stage", "status", "reduction_kwh", "stands"
        rows = (
            (iso_stamp(r.arrived_s), r.rev, r.stage, r.status, kilo(r.reduction_wh), r.stands)
            for r in found.reports
        )
        blocks += [Heading("Reports"), Rows(header, [*rows], "lrllrl")]
    return Document(f"{home} in {event}", blocks)


def _figures(outcome: HomeResult, told: explain.Explanation) -> Rows:
    """The settlement method's first."""
    methods: list[tuple[str, HomeResult | explain.OtherMethod]] = [(told.method, outcome)]
    rows = (
        (method, each.status, *(kilo(getattr(each, name, None)) for name in ENERGIES))
        for method, each in (*methods, *told.others.items())
    )
    header = "method", "status", *(name.replace("_wh", "_kwh") for name in ENERGIES)
    return Rows(header, [*rows], "ll" + "r" * len(ENERGIES))


def _load(outcome: HomeResult, told: explain.Explanation) -> Iterator[Block]:
    during = zip_longest(told.unadjusted_w or (), told.baseline_w, told.actual_w)
    rows = [(iso_stamp(outcome.start_s + i * SLOT_S), "event", *w) for i, w in enumerate(during)]
    for index, powers_w in enumerate(zip_longest(told.rebound.baseline_w, told.rebound.actual_w)):
        part = "rebound" if index >= told.rebound.first else "after"
        rows.append((iso_stamp(outcome.end_s + index * SLOT_S), part, None, *powers_w))
    yield Heading(f"Load of the {'whole house' if told.channel == 'house' else 'heat pump'}")
    yield Rows(("start", "part", "unadjusted_w", "baseline_w", "actual_w"), rows, "llrrr")


_FOLLOWED = {True: "followed", False: "did not follow", None: "could not show an effect"}


def _control(told: explain.Explanation) -> str:
    control = told.control
    text = f"It asked the pump to {control.asked}" if control.asked else "It did not ask the pump"
    if control.asked and control.contacts:
        text += f", by a contact that was closed for {(control.confirmed_s or 0) // 60} min"
        text += f". Its power {_FOLLOWED[control.followed]}"
    elif control.asked and control.confirmed_s is not None:
        text += f", which confirmed that for {control.confirmed_s // 60} min"
    if control.reason:
        text += f". Why not{' throughout' if control.asked else ''}: {control.reason}"
        if words := PUMP_REASONS.get(control.reason):
            text += f" ({words[0].lower()}{words[1:]})"
    return f"{text}."
