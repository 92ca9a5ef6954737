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
from flexmeter_host.dashboard.wording import fault_in_words, in_api_terms
from flexmeter_host.errors import Failure, InputError

log = logging.getLogger(__name__)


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
        return error_response(400, fault_in_words(error.errors()[0]))
    if isinstance(error, Failure):
        log.error("%s", error)
        return error_response(503, "the database does not answer; see the server's log")
    text = in_api_terms(str(error))
    status = 404 if isinstance(error, NotFound) else 409 if isinstance(error, Conflict) else 400
    return error_response(status, text[:1000])
