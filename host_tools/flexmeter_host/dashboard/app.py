"""Puts the page, the API and the guard together."""

import mimetypes
import time
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Security
from fastapi.responses import FileResponse
from fastapi.security import APIKeyCookie, HTTPBearer
from starlette.middleware.gzip import GZipMiddleware
from starlette.staticfiles import StaticFiles

from flexmeter import __version__
from flexmeter_host.dashboard import household, metrics
from flexmeter_host.dashboard.access.guard import Guard
from flexmeter_host.dashboard.access.logins import Logins
from flexmeter_host.dashboard.access.sessions import COOKIE, Sessions
from flexmeter_host.dashboard.api import (
    events,
    explanations,
    forecast,
    glossary,
    holds,
    homes,
    links,
    meters,
    openadr,
    outdoor,
    schedules,
    session,
    settlement,
    targets,
    totals,
    warnings,
)
from flexmeter_host.dashboard.errors import Error, handle_errors
from flexmeter_host.dashboard.previews import Previews
from flexmeter_host.dashboard.settings import PREFIX, WebSettings
from flexmeter_host.dashboard.site import Site

_STATIC = Path(__file__).with_name("static")
_ROUTES = (
    session,
    glossary,
    homes,
    meters,
    events,
    warnings,
    schedules,
    forecast,
    targets,
    totals,
    holds,
    settlement,
    explanations,
    links,
    outdoor,
    openadr,
)
_ABOUT = (
    "Names carry their units: `_s` is UTC seconds, `_w` mean watts and `_wh` watt-hours. "
    "Null is unknown, never zero. Money is a decimal in a string. "
    "Every POST and PATCH needs `Content-Type: application/json`."
)


def create_app(site: Site, settings: WebSettings) -> FastAPI:
    app = FastAPI(
        title="flexmeter",
        version=__version__,
        description=_ABOUT,
        openapi_url=f"{PREFIX}/openapi.json",
        docs_url=None,  # both load their scripts from other sites
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.site, app.state.settings = site, settings
    app.state.sessions = Sessions(Logins(settings.logins) if settings.logins else None)
    app.state.household_limits = household.Limits(time.monotonic)
    app.state.previews = Previews()
    app.state.metrics = metrics.Metrics(site)
    # These only describe the logins in OpenAPI. The guard enforces them, before any body is read.
    schemes = HTTPBearer(auto_error=False), APIKeyCookie(name=COOKIE, auto_error=False)
    shared: dict[str, Any] = {
        "dependencies": [Security(scheme) for scheme in schemes],
        "responses": {"4XX": {"model": Error, "description": "Refused, with the reason"}},
    }
    for module in _ROUTES:
        app.include_router(module.router, prefix=PREFIX, **shared)
    app.include_router(household.router)
    app.include_router(metrics.router)
    # Windows takes this from its registry, where it is often text/plain.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.add_route("/", _page, include_in_schema=False)
    handle_errors(app)
    app.add_middleware(GZipMiddleware, compresslevel=3)
    app.add_middleware(Guard, settings, app.state.sessions)
    app.add_middleware(metrics.Timing, app.state.metrics)
    return app


async def _page(_: object) -> FileResponse:
    return FileResponse(_STATIC / "index.html")
