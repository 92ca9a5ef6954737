"""Prometheus metrics and the health route. No label names a home, an event or a user."""

import time
from collections.abc import Iterator

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from flexmeter_host.aggregator.ingest import KINDS, set_aside
from flexmeter_host.aggregator.probe import WriteProbe
from flexmeter_host.aggregator.programme import homes
from flexmeter_host.aggregator.results import health
from flexmeter_host.aggregator.results.problems import NAMES
from flexmeter_host.dashboard.api.common import AtSite
from flexmeter_host.dashboard.site import Site
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.openadr import status
from flexmeter_host.openadr.refusals import REASONS
from flexmeter_host.settlement import holds

router = APIRouter(tags=["server"])

_COUNTERS = {
    "stored": ("reports_stored", "Reports committed."),
    "repeated": ("reports_repeated", "Reports that had been stored before."),
    "set_aside": ("messages_set_aside", "Messages that could not be taken."),
    "dispatched": ("events_sent", "Event messages sent to homes, with repeats."),
    "audited": ("audits", "Reports computed again from shared intervals."),
    "errors": ("errors", "Errors that the aggregator survived."),
}


class Metrics(Collector):
    def __init__(self, site: Site) -> None:
        self._site = site
        self.probe = WriteProbe(site.db)
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self.requests = Histogram(
            "flexmeter_http_request_seconds",
            "Time until an answer starts.",
            ("route", "status"),
            buckets=(0.01, 0.05, 0.25, 1, 5),
            registry=self.registry,
        )

    def collect(self) -> Iterator[Metric]:
        try:
            stored = list(self._of_database())
        except (Failure, InputError):
            stored = []
        yield _gauge("database_up", "Whether the database answers.", bool(stored))
        yield _gauge("database_writable", "Whether it takes writes.", self.probe.passes())
        yield from stored
        if aggregator := self._site.aggregator:
            yield _gauge("broker_up", "Whether the broker is connected.", aggregator.connected)
            kinds = CounterMetricFamily("flexmeter_messages", "Taken from homes.", labels=["kind"])
            for kind in KINDS:
                kinds.add_metric([kind], aggregator.counts[kind])
            yield kinds
            for key, (name, text) in _COUNTERS.items():
                yield CounterMetricFamily(f"flexmeter_{name}", text, aggregator.counts[key])

    def _of_database(self) -> Iterator[Metric]:
        summary, refused = health.summary(self._site.db), set_aside.count_by_reason(self._site.db)
        yield _gauge("homes", "Homes that are not retired.", summary.homes)
        yield _gauge("homes_healthy", "Homes with no problem.", summary.healthy)
        problems = dict.fromkeys(NAMES, 0) | summary.problems
        yield _gauges("homes_with_problem", "A home can have several.", "problem", problems)
        yield _gauges("set_aside", "Messages that could not be taken.", "reason", refused)
        waiting = holds.find(self._site.db, limit=0).total
        yield _gauge("held_lines", "Lines that wait for the operator's decision.", waiting)
        if link := status.of_link(self._site.db):
            yield from _of_openadr(link)


class Timing:
    """Labels a request with its route's name, of which there are few, and never with its path."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._requests = app, metrics.requests

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = time.perf_counter()

        async def send_timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("endpoint"), "__name__", "other")
                self._requests.labels(route, message["status"]).observe(time.perf_counter() - start)
            await send(message)

        await self._app(scope, receive, send_timed)


@router.get("/metrics", response_class=Response)
def get_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    text = generate_latest(request.app.state.metrics.registry)
    return Response(text, media_type=CONTENT_TYPE_LATEST)


@router.get("/healthz", response_model=dict[str, bool])
def get_healthz(site: AtSite, request: Request) -> Response:
    """200 while the database takes writes and the broker answers, else 503. It needs no login."""
    parts = {"database": True} | ({"broker": site.aggregator.connected} if site.aggregator else {})
    try:
        homes.count(site.db)
        parts["database"] = request.app.state.metrics.probe.passes()
    except (Failure, InputError):
        parts["database"] = False
    is_well = all(parts.values())
    return JSONResponse({"ok": is_well, **parts}, 200 if is_well else 503)


def _of_openadr(link: status.Link) -> Iterator[Metric]:
    yield _gauge("openadr_up", "Whether the last round with the VTN went well.", link.is_up)
    yield _gauge("openadr_heard_seconds", "UTC, of the VTN's last listing.", link.heard_s or 0)
    refused = dict.fromkeys(REASONS, 0) | link.refused
    yield _gauges("openadr_refused", "Grid events, up to a day after their end.", "reason", refused)
    reports = dict.fromkeys(status.REPORT_TROUBLES, 0) | link.reports
    yield _gauges("openadr_reports", "Grid events whose report falls short.", "state", reports)


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"flexmeter_{name}", text, value)


def _gauges(name: str, text: str, label: str, values: dict[str, int]) -> Metric:
    family = GaugeMetricFamily(f"flexmeter_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
