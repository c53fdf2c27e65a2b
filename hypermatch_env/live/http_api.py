"""The HTTP calls of `hypermatch serve`, and who may make them."""

import hmac
import ipaddress
import json
import re
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, ConfigDict, Field
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hypermatch_env import __version__
from hypermatch_env.base import limits
from hypermatch_env.errors import (
    ConflictError,
    HyperMatchError,
    JournalError,
    QueueFullError,
    brief,
    called,
    log,
)
from hypermatch_env.live.service import Service
from hypermatch_env.markets.groups import one_line

_PAGE, _LONGEST_POLL = 1_000, 300  # One read gives so many outcomes, and waits so many seconds.
_STATUSES = {QueueFullError: 429, JournalError: 503}  # Other bad input gets 422.


class Submission(BaseModel):
    """A request."""

    model_config = ConfigDict(strict=True, extra="forbid")

    id: Any = Field(json_schema_extra={"type": ["string", "integer"]})
    row: dict[str, Any] = Field(description="What the market's function is given.")
    due: float | None = Field(None, description="Seconds since 1970. By default, after the wait.")
    again: bool | None = Field(
        False, description="Queue an ended id anew, or replace a waiting one's row."
    )


class Ended(BaseModel):
    """An outcome: how some requests ended."""

    number: int
    time: float
    kind: str = Field(description="matched, expired, cancelled, released or failed")
    ids: list[str]
    gain: float


class State(BaseModel):
    """What became of an id's latest request."""

    id: str
    state: str = Field(description="waiting, or the kind of its outcome")
    outcome: Ended | None


class Page(BaseModel):
    """Some outcomes, in order."""

    outcomes: list[Ended]


class Refusal(BaseModel):
    """The cause of an error. A 409 also has the fields of `State`."""

    error: str


class _AnyText(PathConvertor):
    """An id in a path. It may hold slashes and line breaks."""

    regex = "(?s:.+)"


register_url_convertor("any_text", _AnyText())


def make_app(service: Service, token: str | None, respell: Callable[[str], str]) -> FastAPI:
    """Make the application. `respell` names the options in a message as the caller knows them."""
    # The pages of documentation would load scripts from elsewhere.
    app = FastAPI(title="HyperMatch", version=__version__, docs_url=None, redoc_url=None)
    app.router.redirect_slashes, dispatcher = False, service.dispatcher
    app.add_middleware(_Guard, token=token)

    def state(id: str) -> dict[str, Any]:
        if (status := dispatcher.status(id)) is None:
            raise HTTPException(404, f"{called([id])} is unknown")
        outcome = status.outcome and status.outcome._asdict()
        return {"id": str(id), "state": status.state, "outcome": outcome}

    @app.post("/requests", status_code=201, responses=_answers(State, 201, 200, 409, 422, 429, 503))
    async def submit(given: Submission) -> Response:
        """201 once the request is stored, 200 for a retry, and 409 for another use of its id."""

        def job() -> Response:
            accepted = service.accepted
            try:
                dispatcher.submit(given.id, given.row, due=given.due, again=bool(given.again))
            except ConflictError as error:
                return _json({"error": respell(str(error))} | state(given.id), 409)
            return _json(state(given.id), 201 if service.accepted > accepted else 200)

        return await service.call(job)

    @app.get("/requests/{id:any_text}", responses=_answers(State, 200, 404, 422))
    async def status(id: str) -> Response:
        """Whether a request waits, or how it ended."""
        return _json(await service.call(lambda: state(id)))

    @app.delete("/requests/{id:any_text}", responses=_answers(State, 200, 404, 409, 422, 503))
    async def cancel(id: str) -> Response:
        """Withdraw a request. 409 if it had ended in another way."""
        found = await service.call(lambda: (dispatcher.cancel(id), state(id))[1])
        if found["state"] == "cancelled":
            return _json(found)
        return _json({"error": f"{called([id])} had ended as {found['state']}"} | found, 409)

    @app.get("/outcomes", responses=_answers(Page, 200, 422))
    async def outcomes(
        request: Request,
        after: Annotated[int, Query(ge=0, description="The last number that you handled.")] = 0,
        wait: Annotated[float, Query(ge=0, le=_LONGEST_POLL, description="Seconds.")] = 0,
        limit: Annotated[int, Query(ge=1, le=_PAGE)] = _PAGE,
    ) -> Response:
        """The next outcomes. If there are none, it waits for the first."""
        for key in request.query_params.keys() - {"after", "wait", "limit"}:
            raise HTTPException(422, f"/outcomes takes after, wait and limit, and not {brief(key)}")
        return _json(
            {"outcomes": [x._asdict() for x in await service.outcomes(after, limit, wait)]}
        )

    @app.get("/stats")
    async def stats() -> Response:
        """Counts of requests, and the gain, wait cost and mean wait of those that ended."""
        return _json(await service.call(dispatcher.stats))

    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """The statistics for Prometheus, with histograms of waits and of calls."""
        return Response(await service.call(service.metrics), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz")
    async def health() -> Response:
        """200 if it serves, and 503 while the journal cannot be written."""
        return _json({"error": service.fault}, 503) if service.fault else _json({"status": "ok"})

    async def refuse(_: Request, error: Exception) -> Response:
        # FastAPI gives 400 for a body that it could not parse.
        if isinstance(error, HTTPException) and error.status_code == 400:
            cause = one_line(error.__cause__ or error)[:200]
            return _json({"error": f"the body is not JSON in UTF-8: {cause}"}, 422)
        if isinstance(error, HTTPException):
            return _json({"error": error.detail}, error.status_code, error.headers)
        if isinstance(error, RequestValidationError):
            return _json({"error": _cause_of(error.errors()[0])}, 422)
        if isinstance(error, HyperMatchError):
            return _json({"error": respell(str(error))}, _STATUSES.get(type(error), 422))
        log.warning("a call failed: %s", one_line(error))
        return _json({"error": one_line(error)[:300]}, 500)

    for kind in (HTTPException, RequestValidationError, HyperMatchError, Exception):
        app.add_exception_handler(kind, refuse)
    return app


def is_loopback(host: str) -> bool:
    """Whether a name or an address can only be this machine's own."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class _Guard:
    """Refuses web pages, callers without the token, and large bodies."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size = 0

        async def limited() -> Message:
            nonlocal size
            size += len((message := await receive()).get("body", b""))
            if size > limits.MAX_LINE_BYTES:
                raise HTTPException(
                    413, f"the body is past {limits.MAX_LINE_BYTES:,} bytes, the limit"
                )
            return message

        await (self._refusal(scope) or self._app)(scope, limited, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        # A browser marks what a page sends. An address that its user typed has the site "none".
        if "origin" in headers or headers.get("sec-fetch-site", "none") != "none":
            return _json({"error": "a web page may not call this: call it from your server"}, 403)
        # A page can also point its own name at this machine, and its calls then bear that name.
        host = re.sub(r":\d+$", "", headers.get("host", "localhost")).strip("[]")
        if not (self._token or is_loopback(host)):
            return _json(
                {"error": f"call it as localhost, not {brief(host)}, or set HYPERMATCH_TOKEN"}, 403
            )
        scheme, _, given = headers.get("authorization", "").partition(" ")
        is_bearer = scheme.lower() == "bearer" and hmac.compare_digest(
            given.strip().encode("latin-1"), (self._token or "").encode()
        )
        if self._token and not is_bearer and scope["path"] != "/healthz":
            cause = "send the header Authorization: Bearer, with the server's HYPERMATCH_TOKEN"
            return _json({"error": cause}, 401, {"WWW-Authenticate": "Bearer"})
        kind = headers.get("content-type", "").partition(";")[0].strip().lower()
        if (scope["method"], scope["path"]) == ("POST", "/requests") and kind != "application/json":
            return _json({"error": "send the header Content-Type: application/json"}, 415)
        return None


def _json(content: Any, status: int = 200, headers: Any = None) -> Response:
    return Response(json.dumps(content), status, headers, "application/json")


def _answers(model: type, *statuses: int) -> dict[int | str, dict[str, Any]]:
    """A call's answers, for the schema."""
    return {status: {"model": model if status < 400 else Refusal} for status in statuses}


def _cause_of(error: Any) -> str:
    """Put the first thing that is wrong with a call's form in a sentence."""
    place, *keys = error["loc"]
    if error["type"] == "json_invalid":
        return f"the body is not JSON: {error['ctx']['error']}, at character {keys[0]}"
    if error["type"] == "extra_forbidden":
        return f"a request takes {', '.join(Submission.model_fields)}, and not {brief(keys[0])}"
    if not keys:
        return 'the body must be an object, such as {"id": "a17", "row": {"km": 4.5}}'
    return f"{brief(keys[0])} in the {place}: {error['msg'].lower()}"
