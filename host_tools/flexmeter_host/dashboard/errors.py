"""Every error is one JSON object with one message."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from flexmeter.checks import Invalid
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.errors import Failure, InputError

log = logging.getLogger(__name__)

# The aggregator's messages name the command line's flags.
_API_WORDS = {
    "--allow-past": "allow_past",
    "--tz": "timezone",
    "--prices": "prices",
    "--unit": "unit",
    "--table or --home": "table or home",
    "the command line: ": "",
}


@dataclass(frozen=True)
class Error:
    error: str


def error_response(status: int, text: str, headers: Mapping[str, str] | None = None) -> Response:
    return Response(json.dumps({"error": text}), status, headers, "application/json")


def handle_errors(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, InputError, Invalid, Failure):
        app.add_exception_handler(kind, _answer)
    app.add_exception_handler(
        Exception, lambda *_: error_response(500, "an internal error; see the server's log")
    )


async def _answer(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return error_response(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        return error_response(400, _first_fault(error))
    if isinstance(error, Failure):
        log.error("%s", error)
        return error_response(503, "the database does not answer; see the server's log")
    text = str(error)
    for flag, field in _API_WORDS.items():
        text = text.replace(flag, field)
    status = 404 if isinstance(error, NotFound) else 409 if isinstance(error, Conflict) else 400
    return error_response(status, text[:1000])


def _first_fault(error: RequestValidationError) -> str:
    """Without the value, which may be a password."""
    fault = error.errors()[0]
    if fault["type"] == "json_invalid":
        return f"the body is not JSON: {fault['ctx']['error']} at character {fault['loc'][-1]}"
    where = ".".join(str(part)[:40] for part in fault["loc"][1:]) or fault["loc"][0]
    return f"{where}: {fault['msg']}"
