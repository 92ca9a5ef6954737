"""The 2.0b VEN: it registers, polls, and answers each event with optIn or optOut."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from flexmeter_host.aggregator.database import Database
from flexmeter_host.openadr import inbox
from flexmeter_host.openadr.grid_event import MAX_ID_LENGTH, parse_length, shown
from flexmeter_host.openadr.refusals import REASONS, Refusal
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.tables import grid_events
from flexmeter_host.openadr.transport import Rejected, Transport, VtnError
from flexmeter_host.openadr.v2 import session as sessions
from flexmeter_host.openadr.v2.events import event_id, read_event
from flexmeter_host.openadr.v2.reports import Reporter
from flexmeter_host.openadr.v2.wire import Message, Unregistered, Wire, every, text

MAX_POLLS = 10
MAX_ANSWERS = 50
"""Both in a round."""
_CODES = {"invalid": 454, "unknown_signal": 460, "unknown_unit": 460, "unknown_target": 462}
_AFTER_DISMISSAL_S = 900


class Client2:
    def __init__(self, db: Database, settings: VenSettings, transport: Transport) -> None:
        self._db, self._settings = db, settings
        self._wire = Wire(settings, transport)
        self.poll_s = 10.0
        self._is_registered = False
        self._listed: set[str] = set()
        """What the VTN has listed last, if nothing has failed since."""
        self._request_ids: dict[str, str] = {}
        """Of the messages that brought this round's events."""
        self._asked_again: set[str] = set()
        self._problems: list[str] = []

    def listen(self) -> list[str]:
        self._problems, self._request_ids = [], {}
        try:
            self._listen()
        except Unregistered:
            with suppress(VtnError):
                self._respond("EiRegisterParty", "oadrResponse", "")
            self._listen()
        return self._problems + [self._session.refused] * bool(self._session.refused)

    def tell(self) -> list[str]:
        self._problems = []
        with self._starting_over_on_failure():
            self._answer()
            self._reporter.send_due()
        return self._problems

    @contextmanager
    def _starting_over_on_failure(self) -> Iterator[None]:
        """A VTN that was away may have forgotten us and its requests, and need not say so."""
        try:
            yield
        except Exception:
            self._is_registered, self._listed = False, set()
            raise

    def _listen(self) -> None:
        with self._starting_over_on_failure():
            if is_new := not self._is_registered:
                self._register()
            self._poll()
            self._list_events()
            if is_new:
                self._asked_again |= set(self._request_ids)

    def _register(self) -> None:
        self._session = session = sessions.load(self._db, self._settings)
        self._reporter = Reporter(self._db, self._settings, self._wire, session)
        try:
            answer = self._ask_to_register(session.ven_id, session.registration_id)
        except (Rejected, Unregistered):
            if session.registration_id is None:
                raise
            answer = self._ask_to_register(self._settings.ven_id, None)
        if (registration_id := text(answer.element, "registrationID")) != session.registration_id:
            session.requests = []
        session.ven_id, session.registration_id = text(answer.element, "venID"), registration_id
        sessions.save(self._db, session)
        with suppress(Refusal):
            asked = text(answer.element, "oadrRequestedOadrPollFreq/duration")
            self.poll_s = min(max(parse_length(asked), 1), 900)
        try:
            self._reporter.offer()
        except Rejected as error:  # it can send events all the same
            session.refused = str(error)
        self._is_registered = True

    def _ask_to_register(self, ven_id: str | None, registration_id: str | None) -> Message:
        answer = self._wire.send(
            "EiRegisterParty",
            "oadrCreatePartyRegistration",
            request_id=uuid4().hex,
            ven_name=self._settings.ven_name,
            ven_id=ven_id,
            registration_id=registration_id,
            profile_name="2.0b",
            transport_name="simpleHttp",
            transport_address="",
            report_only=False,
            xml_signature=self._wire.signs,
            http_pull_model=True,
        )
        if not (text(answer.element, "registrationID") and text(answer.element, "venID")):
            raise Rejected("the VTN does not register us; check openadr.ven_name and cert")
        return answer

    def _poll(self) -> None:
        for _ in range(MAX_POLLS):
            message = self._send("OadrPoll", "oadrPoll")
            if message.kind == "oadrDistributeEvent":
                self._asked_again |= self._take(message)
            elif message.kind == "oadrCreateReport":
                self._reporter.take_requests(message)
            elif message.kind == "oadrCancelReport":
                self._reporter.cancel_requests(message)
            elif message.kind == "oadrRegisterReport":
                self._respond("EiReport", "oadrRegisteredReport", message.request_id)
            elif message.kind == "oadrUpdateReport":
                self._respond("EiReport", "oadrUpdatedReport", message.request_id)
            elif message.kind == "oadrCancelPartyRegistration":
                self._leave(message)
            else:
                return

    def _list_events(self) -> None:
        """An event that the VTN's own list lacks is cancelled. A poll may bring only some.

        openleadr's VTN sends no list where it has no event, as also after a restart that has lost
        them. So that counts only against what it has listed with no failure since.
        """
        message = self._send("EiEvent", "oadrRequestEvent", request_id=uuid4().hex)
        if message.kind not in ("oadrDistributeEvent", "oadrResponse"):
            raise Rejected("the VTN answers oadrRequestEvent with no list of events")
        listed = self._take(message)
        absent = inbox.open_ids(self._db) - listed
        deleted = absent if message.kind == "oadrDistributeEvent" else absent & self._listed
        inbox.mark_deleted(self._db, deleted)
        inbox.note_listing(self._db)
        self._listed = listed
        self._problems += [
            f"the VTN has not confirmed event {shown(name)}, which is kept"
            for name in sorted(absent - deleted)
        ]

    def _take(self, message: Message) -> set[str]:
        elements = every(message.element, "oadrEvent")
        if len(elements) > inbox.MAX_EVENTS:
            raise Rejected(f"the VTN lists over {inbox.MAX_EVENTS} events")
        events = []
        for element in self._db.giving_way(elements):
            name = event_id(element)
            if not 0 < len(name) <= MAX_ID_LENGTH or not name.isprintable():
                self._problems.append("the VTN lists an event with no valid id, which is left out")
            else:
                ven_id = self._session.ven_id or ""
                events.append(read_event(element, ven_id, self._settings.program))
        self._problems += inbox.take(self._db, events)
        self._request_ids |= dict.fromkeys((each.id for each in events), message.request_id)
        return {each.id for each in events}

    def _answer(self) -> None:
        """One in each message, so that an answer which is rejected takes no other with it."""
        is_known = grid_events.c.id.in_(list(self._request_ids)) | inbox.is_open(self._db.now_s())
        with self._db.read() as connection:
            rows = connection.execute(grid_events.select().where(is_known)).all()
        sent = 0
        for row in rows:
            event = inbox.decode(row.content)
            answer = f"{'optOut' if row.reason else 'optIn'} {event.version}"
            is_due = answer != row.answer or row.id in self._asked_again
            if not event.wants_answer or not is_due or row.undecided:
                continue
            if (sent := sent + 1) > MAX_ANSWERS:
                return
            try:
                self._opt(row, event.version)
                inbox.note(self._db, row.id, answer=answer)
            except Rejected as error:
                self._problems.append(f"event {shown(row.id)}: {error}")
            self._asked_again.discard(row.id)
        self._asked_again.clear()

    def _opt(self, row: Any, version: int | None) -> None:
        request_id = self._request_ids.get(row.id, "")
        response = {
            "response_code": _CODES.get(row.reason, 200),
            "response_description": REASONS.get(row.reason, "OK"),
            "request_id": request_id,
            "event_id": row.id,
            "modification_number": version,
            "opt_type": "optOut" if row.reason else "optIn",
        }
        self._respond("EiEvent", "oadrCreatedEvent", request_id, event_responses=[response])

    def _leave(self, message: Message) -> None:
        session = self._session
        self._respond(
            "EiRegisterParty",
            "oadrCanceledPartyRegistration",
            message.request_id,
            registration_id=session.registration_id,
        )
        sessions.save(self._db, sessions.Session(session.party, self._settings.ven_id))
        raise VtnError("the VTN has cancelled our registration", _AFTER_DISMISSAL_S)

    def _respond(self, service: str, kind: str, request_id: str, **payload: Any) -> None:
        response = {"response_code": 200, "response_description": "OK", "request_id": request_id}
        self._send(service, kind, response=response, **payload)

    def _send(self, service: str, kind: str, **payload: Any) -> Message:
        return self._wire.send(service, kind, ven_id=self._session.ven_id, **payload)
