"""openleadr's own VTN, on loopback and in a thread of its own."""

import asyncio
import threading
from datetime import UTC, datetime, timedelta

from aiohttp import web
from openleadr import OpenADRServer, messaging
from openleadr.service import VTNService

from support import peers

VEN_ID = "ven-1"


def event(name, start_s, *values, minutes=60, signal="SIMPLE", version=0, **changes):
    """As openleadr takes it. Each value has an interval of its own."""
    start, length = datetime.fromtimestamp(start_s, UTC), timedelta(minutes=minutes)
    values = values or (1,)
    signal = {"signal_name": signal, "signal_type": "level"} if isinstance(signal, str) else signal
    intervals = [{"duration": length, "signal_payload": value} for value in values]
    return {
        "event_descriptor": {
            "event_id": name,
            "modification_number": version,
            "priority": 0,
            "market_context": "oadr://winter",
            "created_date_time": start,
            "event_status": "far",
            **changes.pop("about", {}),
        },
        "active_period": {"dtstart": start, "duration": length * len(values)}
        | changes.pop("period", {}),
        "event_signals": [{"signal_id": "s", "intervals": intervals, **signal}],
        "targets": [{"ven_id": VEN_ID}],
        "response_required": "always",
    } | changes


class Vtn2:
    """`before(kind)` may return an HTTP status and a body to answer with in its place."""

    def __init__(self, fingerprint=None, **options):
        self.port = peers.free_port()
        self.received, self.readings = [], []
        self.before = lambda _kind: None
        self.loses_answer = lambda _kind: False
        self.sampling = timedelta(minutes=15)
        self._fingerprint, self._options = fingerprint, options

    @property
    def url(self):
        scheme = "https" if self._fingerprint else "http"
        return f"{scheme}://127.0.0.1:{self.port}/OpenADR2/Simple/2.0b"

    def put(self, event):
        name = event["event_descriptor"]["event_id"]
        self.delete(name)
        self.server.events[VEN_ID].append(event)
        self.server.events_updated[VEN_ID] = True

    def delete(self, name):
        held = self.server.events.get(VEN_ID, [])
        self.server.events[VEN_ID] = [e for e in held if e["event_descriptor"]["event_id"] != name]

    def messages(self, kind):
        return [payload for each, payload in self.received if each == kind]

    def answers(self):
        """Each as (event, modification number, opt, response code)."""
        keys = "event_id", "modification_number", "opt_type", "response_code"
        return [
            tuple(response[key] for key in keys)
            for payload in self.messages("oadrCreatedEvent")
            for response in payload["event_responses"]
        ]

    def start(self):
        """It has forgotten everything, as after a restart."""
        self.is_registered = False
        self.server = server = OpenADRServer(
            vtn_id="VTN",
            http_port=self.port,
            ven_lookup=self._look_up,
            show_fingerprint=False,
            **self._options,
        )
        server.add_handler("on_create_party_registration", self._register)
        server.add_handler("on_register_report", self._subscribe)
        server.app.middlewares.append(self._watch)
        self._loop = asyncio.new_event_loop()
        self._loop.run_until_complete(server.run())
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def stop(self):
        asyncio.run_coroutine_threadsafe(self.server.stop(), self._loop).result(60)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        del VTNService.ven_lookup  # openleadr keeps it on the class

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    @web.middleware
    async def _watch(self, request, handler):
        kind, payload = messaging.parse_message(await request.read())
        if own := self.before(kind):
            return web.Response(status=own[0], body=own[1], content_type="application/xml")
        self.received.append((kind, payload))
        response = await handler(request)
        return web.Response(status=504) if self.loses_answer(kind) else response

    def _register(self, payload):
        self.is_registered = payload["ven_name"] == "pumps"
        return self.is_registered and (VEN_ID, "registration")

    def _look_up(self, ven_id):
        known = {"registration_id": "registration", "fingerprint": self._fingerprint}
        return known if self.is_registered else None

    def _subscribe(self, report):
        def collector(r_id):
            return lambda values: self.readings.extend(
                (r_id, int(moment.timestamp()), value) for moment, value in values
            )

        ids = [each["r_id"] for each in report["report_descriptions"]]
        return self.sampling and [(r_id, collector(r_id), self.sampling) for r_id in ids]
