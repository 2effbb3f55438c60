"""The routes. Each view has a JSON answer, and a page that is made from that answer."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse, StreamingResponse

from firmflex.web.dashboard import bids, devices, money, negotiation, now
from firmflex.web.dashboard.guard import TOKEN_VARIABLE, Guard
from firmflex.web.dashboard.picture import Answer, NotFound, Picture, Query
from firmflex.web.dashboard.sources import Source
from firmflex.web.money import item_label
from firmflex.web.pages import templates

API_VERSION = 1
VIEWS = {"now": now, "bids": bids, "devices": devices, "negotiation": negotiation, "money": money}
PUSH_EVERY_S = 0.4
HEARTBEAT_S = 5.0
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; "
    "connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
Asked = Annotated[Query, Depends()]


@dataclass(slots=True)
class Board:
    """What is shown. The source may be replaced while pages are open."""

    source: Source
    closing: bool = False

    def status(self) -> Answer:
        state, text = self.source.status()
        return {
            "version": API_VERSION,
            "state": state.value,
            "text": text,
            "revision": self.source.revision,
            "days": [day.isoformat() for day in self.source.days()],
        }

    def picture(self, query: Query) -> Picture | None:
        if not (days := self.source.days()):
            return None
        if query.day is not None and query.day not in days:
            raise NotFound(f"There is nothing for {query.day}.")
        return self.source.picture(query.day)


def make_app(board: Board, guard: Guard) -> FastAPI:
    """Every route is a coroutine, so that it never runs beside a listener that changes the source."""
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(openapi_url=None)

    @app.middleware("http")
    async def guarded(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        if not guard.knows_host(request.headers.get("host", "")):
            return PlainTextResponse("This dashboard answers only to localhost and loopback addresses.", 400)
        if not guard.admits(request.headers.get("authorization", "")):
            text = f"Log in with any user name, and the value of {TOKEN_VARIABLE} as the password."
            return PlainTextResponse(
                text, 401, {"WWW-Authenticate": 'Basic realm="FirmFlex", charset="UTF-8"'}
            )
        response = await proceed(request)
        response.headers.update(HEADERS)
        return response

    @app.get("/api/status")
    async def status() -> Answer:
        return board.status()

    @app.get("/api/events")
    async def events() -> StreamingResponse:
        return StreamingResponse(_events(board), media_type="text/event-stream")

    @app.get("/api/{view}")
    async def answer(view: str, query: Asked) -> Answer:
        _check(view)
        try:
            if (picture := board.picture(query)) is None:
                raise HTTPException(503, board.status()["text"])
            return _about(picture) | VIEWS[view].answer(picture, query)  # type: ignore[no-any-return]
        except NotFound as error:
            raise HTTPException(404, str(error)) from None

    @app.get("/dashboard.js")
    async def script() -> Response:
        return Response(templates().get_template("dashboard/page.js").render(), media_type="text/javascript")

    @app.get("/")
    @app.get("/{view}")
    async def page(query: Asked, view: str = "now") -> HTMLResponse:
        _check(view)
        return _page(board, view, query)

    return app


def _check(view: str) -> None:
    if view not in VIEWS:
        raise HTTPException(404, f"The views are {', '.join(VIEWS)}.")


def _about(picture: Picture) -> Answer:
    return {
        "title": picture.outcome.title,
        "day": picture.day.isoformat(),
        "timezone": picture.outcome.horizon.timezone,
        "now": None if picture.now is None else picture.time(picture.now),
        "partial": picture.partial,
    }


async def _events(board: Board) -> AsyncIterator[str]:
    """The status whenever it changes, and now and then to show that the line is alive."""
    yield "retry: 1000\n\n"
    last, sent_at = None, 0.0
    while not board.closing:
        if (status := board.status()) != last or time.monotonic() > sent_at + HEARTBEAT_S:
            last, sent_at = status, time.monotonic()
            yield f"data: {json.dumps(status)}\n\n"
        await asyncio.sleep(PUSH_EVERY_S)


def _page(board: Board, view: str, query: Query) -> HTMLResponse:
    def link(to: str, keep: bool = False, **changes: object) -> str:
        """To a view of the same day. With `keep`, the rest of the query stays too."""
        given = (asdict(query) if keep else {"day": query.day}) | changes
        default = asdict(Query())
        return (
            f"{to}?{urlencode({key: value for key, value in given.items() if value != default[key]})}".rstrip(
                "?"
            )
        )

    values: dict[str, Any] = {"picture": None, "found": None, "missing": ""}
    try:
        if picture := board.picture(query):
            values["picture"], values["about"] = picture, _about(picture)
            values["found"] = found = VIEWS[view].answer(picture, query)
            values["charts"] = VIEWS[view].charts(picture, found)
    except NotFound as error:
        values["missing"] = str(error)
    html = (
        templates()
        .get_template("dashboard/page.html")
        .render(
            values,
            view=view,
            views=VIEWS,
            query=query,
            status=board.status(),
            link=link,
            local=lambda moment, form="%H:%M": format(datetime.fromisoformat(moment), form),
            item_label=item_label,
            settled=money.settled,
        )
    )
    return HTMLResponse(html.encode(errors="replace"), 404 if values["missing"] else 200)
