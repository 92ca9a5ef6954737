"""2.0b's reports: what we offer, what the VTN asks for, and the figures that it then gets."""

import hashlib
import json
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import uuid4

import sqlalchemy as sa

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.openadr import figures, inbox
from flexmeter_host.openadr.figures import Slot
from flexmeter_host.openadr.grid_event import MAX_ID_LENGTH, parse_length, shown
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.tables import bookings, grid_events
from flexmeter_host.openadr.transport import Rejected
from flexmeter_host.openadr.v2 import session as sessions
from flexmeter_host.openadr.v2.events import RESOURCE, instant
from flexmeter_host.openadr.v2.session import ReportRequest, Session
from flexmeter_host.openadr.v2.wire import Element, Message, Wire, content, every, first, text

SPECIFIER = "flexmeter-fleet"
REPORT_TYPES = {"baseline": "baseline", "usage": "usage", "reduction": "deltaUsage"}
"""By rID."""
MAX_REQUESTS = 20
_MAX_SLOTS = 960
_SLOT = timedelta(seconds=SLOT_S)
_QUALITY = {True: "Quality Good - Non Specific", False: "Quality Uncertain - Sub Normal"}


class Reporter:
    def __init__(self, db: Database, settings: VenSettings, wire: Wire, session: Session) -> None:
        self._db, self._settings, self._wire, self._session = db, settings, wire, session

    def offer(self) -> None:
        """Requests that come in answer take the place of the earlier ones."""
        report = {
            "report_name": "TELEMETRY_USAGE",
            "report_specifier_id": SPECIFIER,
            "duration": timedelta(seconds=figures.CORRECTED_FOR_S),
            "created_date_time": self._now(),
            "report_descriptions": [_description(r_id) for r_id in REPORT_TYPES],
        }
        answer = self._send("oadrRegisterReport", request_id=uuid4().hex, reports=[report])
        if every(answer.element, "oadrReportRequest"):
            self._session.requests = []
            self.take_requests(answer)

    def take_requests(self, message: Message) -> None:
        session, refused = self._session, []
        for element in every(message.element, "oadrReportRequest"):
            if text(element, "reportSpecifier/reportSpecifierID") == "METADATA":
                continue  # it has had our offer, which never changes
            try:
                request = _read_request(element)
                others = [each for each in session.requests if each.id != request.id]
                session.requests = [*others, request][-MAX_REQUESTS:]
            except Refusal as refusal:
                refused.append(f"a request for reports is refused: {refusal.detail}")
        session.refused = refused[0] if refused else ""
        sessions.save(self._db, session)
        waiting = grid_events.c.report_state.in_(("waiting", "rejected"))
        with self._db.write() as connection:
            connection.execute(grid_events.update().where(waiting), {"report_due_s": 0})
        code = 461 if refused else 200
        self._confirm("oadrCreatedReport", message, code, session.refused or "OK")

    def cancel_requests(self, message: Message) -> None:
        names = {content(each) for each in every(message.element, "reportRequestID")}
        self._forget(names)
        self._confirm("oadrCanceledReport", message, 200, "OK")

    def send_due(self) -> None:
        """Each figure goes out once, whichever request or registration it goes out under."""
        for request in [each for each in self._session.requests if each.is_once]:
            try:
                self._update(request, request.r_ids, self._history(request))
            except Rejected as error:
                self._session.refused = str(error)
            self._forget({request.id})
        for row in inbox.reports_due(self._db):
            try:
                outcome = self._report(row.id) | {"report_due_s": None}
            except Rejected as error:
                outcome = inbox.rejected(row, str(error), self._db.now_s())
            inbox.note(self._db, row.id, **outcome)

    def _report(self, grid_event: str) -> dict[str, Any]:
        with self._db.read() as connection:
            booked = figures.of_grid_event(connection, grid_event)
        if not booked:
            return {"report_state": None, "report_detail": ""}
        ready = [each for each in booked if each.figures]
        delivered = [self._deliver(each) for each in ready]
        if not all(delivered):
            return {"report_state": "waiting", "report_detail": "the VTN has not asked for it"}
        if len(ready) < len(booked):
            return {"report_state": "waiting", "report_detail": ""}
        return figures.summary([figures.decode(each.figures) for each in ready])

    def _deliver(self, booked: Any) -> bool:
        """Whether the VTN has all that it can get of a booking."""
        slots = figures.decode(booked.figures).slots
        digest, sent = _digest(slots), json.loads(booked.sent or "{}")
        owed = [r_id for r_id in REPORT_TYPES if sent.get(r_id) != digest]
        for request in list(self._session.requests):
            r_ids = [r_id for r_id in owed if r_id in request.r_ids]
            if r_ids and (wanted := _within(request, slots)):
                self._update(request, r_ids, wanted)
                sent |= dict.fromkeys(r_ids, digest)
                with self._db.write() as connection:
                    own = bookings.c.event == booked.event
                    connection.execute(bookings.update().where(own), {"sent": json.dumps(sent)})
        return not slots or digest in sent.values()

    def _history(self, request: ReportRequest) -> list[Slot]:
        since_s = self._db.now_s() - figures.CORRECTED_FOR_S
        query = sa.select(bookings.c.figures).order_by(bookings.c.start_s)
        query = query.where(bookings.c.figures.is_not(None), bookings.c.end_s > since_s)
        with self._db.read() as connection:
            slots = [
                slot for each in connection.scalars(query) for slot in figures.decode(each).slots
            ]
        return _within(request, slots)[-_MAX_SLOTS:]

    def _update(self, request: ReportRequest, r_ids: list[str], slots: list[Slot]) -> None:
        """A slot with no figure is left out: a payload must have a value, and 0 would be false."""
        intervals = [
            {
                "dtstart": datetime.fromtimestamp(slot.start_s, UTC),
                "duration": _SLOT,
                "report_payload": {
                    "r_id": r_id,
                    "value": f"{figures.energies_kwh([slot], self._settings)[r_id]:.5f}",
                    "data_quality": _QUALITY[slot.is_whole],
                },
            }
            for slot in slots
            for r_id in r_ids
        ]
        if not intervals:
            return
        report = {
            "report_id": _digest([r_ids, slots]),  # the same in a repeat
            "report_name": "TELEMETRY_USAGE",
            "report_request_id": request.id,
            "report_specifier_id": SPECIFIER,
            "dtstart": intervals[0]["dtstart"],
            "created_date_time": self._now(),
            "intervals": intervals,
        }
        answer = self._send("oadrUpdateReport", request_id=uuid4().hex, reports=[report])
        if (cancelled := first(answer.element, "oadrCancelReport")) is not None:
            self.cancel_requests(Message("oadrCancelReport", cancelled))

    def _forget(self, names: set[str]) -> None:
        self._session.requests = [each for each in self._session.requests if each.id not in names]
        sessions.save(self._db, self._session)

    def _confirm(self, kind: str, message: Message, code: int, description: str) -> None:
        self._send(
            kind,
            response={
                "response_code": code,
                "response_description": description,
                "request_id": message.request_id,
            },
            pending_reports=[{"report_request_id": each.id} for each in self._session.requests],
        )

    def _send(self, kind: str, **payload: Any) -> Message:
        return self._wire.send("EiReport", kind, ven_id=self._session.ven_id, **payload)

    def _now(self) -> datetime:
        return datetime.fromtimestamp(self._db.now_s(), UTC)


def _description(r_id: str) -> dict[str, Any]:
    return {
        "r_id": r_id,
        "report_data_source": {"resource_id": RESOURCE},
        "report_type": REPORT_TYPES[r_id],
        "reading_type": "Summed",
        "measurement": {
            "name": "energyReal",
            "description": "RealEnergy",
            "unit": "Wh",
            "scale": "k",
        },
        "sampling_rate": {"min_period": _SLOT, "max_period": _SLOT, "on_change": False},
    }


def _read_request(element: Element) -> ReportRequest:
    name, wanted = text(element, "reportRequestID"), first(element, "reportSpecifier")
    r_ids = [content(each) for each in every(wanted, "specifierPayload/rID")]
    if len(name) > MAX_ID_LENGTH:
        raise Refusal("invalid", f"its id has over {MAX_ID_LENGTH} characters")
    if text(wanted, "reportSpecifierID") != SPECIFIER or not set(r_ids) <= set(REPORT_TYPES):
        raise Refusal("invalid", f"only {', '.join(REPORT_TYPES)} of {SPECIFIER} are offered")
    if parse_length(step := text(wanted, "granularity/duration")) not in (0, SLOT_S):
        raise Refusal("invalid", f"figures are for PT15M, and not {shown(step)}")
    start = text(wanted, "reportInterval/properties/dtstart/date-time")
    from_s = instant(start) if start else None
    length_s = parse_length(text(wanted, "reportInterval/properties/duration/duration") or "PT0S")
    return ReportRequest(
        id=name,
        r_ids=list(dict.fromkeys(r_ids)),
        from_s=from_s,
        until_s=from_s + length_s if from_s is not None and length_s else None,
        is_once=not parse_length(text(wanted, "reportBackDuration/duration")),
    )


def _within(request: ReportRequest, slots: list[Slot]) -> list[Slot]:
    from_s, until_s = request.from_s or 0, request.until_s or float("inf")
    return [slot for slot in slots if from_s <= slot.start_s <= until_s - SLOT_S]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]
