"""The 3.1 VEN: it lists the VTN's events, and posts a report for each."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from flexmeter_host.aggregator.database import Database
from flexmeter_host.openadr import figures, inbox
from flexmeter_host.openadr.grid_event import GridEvent
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.timing import lay_out
from flexmeter_host.openadr.transport import Rejected, Transport, VtnError
from flexmeter_host.openadr.v3.api import Api, TooMany, id_of
from flexmeter_host.openadr.v3.events import read_event, written_s
from flexmeter_host.openadr.v3.reports import REPORT_NAME, report_of


class Client3:
    poll_s = 30.0

    def __init__(self, db: Database, settings: VenSettings, transport: Transport) -> None:
        self._db, self._settings = db, settings
        self._api = Api(settings, transport)
        self._only_active: dict[str, str] = {}

    def listen(self) -> list[str]:
        """An event is deleted only if a whole listing lacks it, and the VTN then denies having it.

        A listing alone is no proof: its pages shift when an event is deleted between two of them.
        """
        programs = self._programs()
        listed: dict[str, dict[str, Any]] = {}
        problems, deleted = [], []
        try:
            for item in self._listed_events(programs):
                if name := id_of(item):
                    listed[name] = item
                else:
                    problems.append("the VTN lists an event with no valid id, which is left out")
            for name in sorted(inbox.open_ids(self._db) - set(listed)):
                try:
                    if found := self._fetch(name):
                        listed[name] = found
                    else:
                        deleted.append(name)
                except Rejected as error:
                    problems.append(f"{error}, so it is unknown whether that event is deleted")
        finally:
            problems += self._store(listed, programs)
            inbox.mark_deleted(self._db, deleted)
        inbox.note_listing(self._db)
        return problems

    def tell(self) -> list[str]:
        for row in inbox.reports_due(self._db):
            try:
                outcome = self._report(row)
            except Rejected as error:
                outcome = inbox.rejected(row, str(error), self._db.now_s())
            inbox.note(self._db, row.id, **outcome)
        return []

    def _queries(self) -> list[dict[str, str]]:
        """A VTN may list what has targets only for those who ask by them."""
        return [{}, *({"targets": name} for name in self._settings.targets)]

    def _programs(self) -> dict[str, dict[str, Any]]:
        """Those that we follow. They have the units that their events leave out."""
        found = {
            name: item
            for query in self._queries()
            for page in self._api.pages("/programs", **query)
            for item in page
            if (name := id_of(item))
        }
        if (wanted := self._settings.program) is None:
            return found
        for key in ("programName", "id"):
            if named := {name: item for name, item in found.items() if item.get(key) == wanted}:
                return named
        raise VtnError(f"the VTN has no program {wanted}; check openadr.program")

    def _listed_events(self, programs: dict[str, Any]) -> Iterator[Any]:
        scopes = [{"programID": name} for name in programs] if self._settings.program else [{}]
        try:
            for scope in scopes:
                for query in self._queries():
                    for page in self._api.pages("/events", **scope, **query, **self._only_active):
                        yield from page
        except TooMany:
            # Only now, since this filter also hides the events that were missed in an outage.
            if self._only_active:
                raise
            self._only_active = {"active": "true"}
            yield from self._listed_events(programs)

    def _fetch(self, name: str) -> dict[str, Any] | None:
        answer, what = self._api.call("GET", f"/events/{name}"), f"GET /events/{name}"
        if answer.status in (404, 410):
            return None
        if id_of(found := self._api.value(answer, what)) != name:
            raise Rejected(f"the VTN answers {what} with something else")
        return dict(found)

    def _store(self, listed: dict[str, dict[str, Any]], programs: dict[str, Any]) -> list[str]:
        events, times, moved = [], {}, set()
        for name, item in self._db.giving_way(listed.items()):
            program = programs.get(str(item.get("programID")))
            if program is None and self._settings.program:
                moved.add(name)
                continue
            events.append(read_event(item, program or {}))
            if (time_s := written_s(item)) is not None:
                times[name] = time_s
        if moved:
            inbox.mark_deleted(self._db, moved & inbox.open_ids(self._db))
        return inbox.take(self._db, events, times)

    def _report(self, row: Any) -> dict[str, Any]:
        """Sends what is due for one event, and returns the changes to its row."""
        event = inbox.decode(row.content)
        with self._db.read() as connection:
            booked = figures.of_grid_event(connection, row.id)
        # Where a report is asked for, its MISSING is the only way to tell of a refusal.
        is_owed = booked or (event.reports and row.state != "cancelled" and row.end_s is not None)
        if event.reports == [] or not is_owed:
            return _outcome("refused" if event.reports_refused else None, event.reports_refused)
        if row.deleted:
            return _outcome("refused", "the VTN has deleted the event, so it takes no report")
        if row.state != "cancelled" and (row.end_s or 0) > self._db.now_s():
            return _outcome("waiting", event.reports_refused) | {"report_due_s": row.end_s}
        if not all(each.figures for each in booked):
            return _outcome("waiting", event.reports_refused)
        return self._deliver(row, event, [figures.decode(each.figures) for each in booked])

    def _deliver(self, row: Any, event: GridEvent, sums: list[figures.Figures]) -> dict[str, Any]:
        intervals = []
        with suppress(Refusal):
            intervals = lay_out(event, inbox.anchor_of(row))
        if not intervals:
            return _outcome("refused", "the event no longer has intervals to report on")
        report = report_of(event, intervals, sums, self._settings)
        digest = hashlib.sha256(json.dumps(report).encode()).hexdigest()
        outcome = _outcome(None, "") | figures.summary(sums)
        if event.reports_refused:
            details = filter(None, (outcome["report_detail"], event.reports_refused))
            outcome |= _outcome("partial", "; ".join(details))
        if digest != row.report_digest:
            outcome |= {"report_id": self._send(report, row.report_id), "report_digest": digest}
        return outcome

    def _send(self, report: dict[str, Any], name: str | None) -> str | None:
        """Replaces the report that the VTN has, also where its answer to our POST was lost."""
        if name and self._replace(name, report):
            return name
        if (name := self._posted_before(report)) and self._replace(name, report):
            return name
        answer = self._api.call("POST", "/reports", json=report)
        return id_of(self._api.value(answer, "POST /reports"))

    def _replace(self, name: str, report: dict[str, Any]) -> bool:
        answer = self._api.call("PUT", f"/reports/{name}", json=report)
        if answer.status not in (200, 201, 204, 404):
            raise self._api.rejection(answer, "PUT /reports")
        return answer.status != 404

    def _posted_before(self, report: dict[str, Any]) -> str | None:
        query = {key: report[key] for key in ("eventID", "clientName")}
        answer = self._api.call("GET", "/reports", params=query)
        if answer.status in (403, 404, 405, 501):
            return None  # we may only write, so the VTN itself must refuse a repeat
        listed = self._api.value(answer, "GET /reports")
        ours = query | {"reportName": REPORT_NAME}
        for item in listed if isinstance(listed, list) else ():
            if id_of(item) and all(item.get(key) == value for key, value in ours.items()):
                return id_of(item)
        return None


def _outcome(state: str | None, detail: str) -> dict[str, Any]:
    return {"report_state": state, "report_detail": detail, "report_due_s": None}
