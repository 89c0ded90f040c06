"""What each address answers. All but the form's are read with GET; those under /api serve the page alone."""

import json
import zlib
from collections import Counter
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from pathlib import Path

from aiohttp import web

from opcua_softsensor.engine.health import Health
from opcua_softsensor.presentation.page import entering, metrics, state, tables
from opcua_softsensor.presentation.page.figures import Window, figures
from opcua_softsensor.presentation.page.subject import Site, Subject
from opcua_softsensor.presentation.plots import assets

USER: ContextVar[str] = ContextVar("user")  # who sends the entry that is being handled

_STATIC = Path(__file__).parent / "static"
# Named here because Windows takes these from its registry, where they are often wrong.
_TYPES = {".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8"}
_LATEST = 2**47  # milliseconds; some thousands of years


class Routes:
    def __init__(self, site: Site, takes_entries: bool = False) -> None:
        self._site, self._takes_entries = site, takes_entries
        self._page = (_STATIC / "index.html").read_text("utf-8").replace("<!--blockers-->", assets.style_blockers())

    def table(self) -> list[web.RouteDef]:
        files = {path.name: path for path in (*_STATIC.iterdir(), *assets.STATIC.iterdir()) if path.suffix in _TYPES}
        contents = {name: path.read_bytes() for name, path in files.items()}
        contents["plotly.min.js"] = assets.plotly_for_lines()
        return [
            web.get("/", self._index),
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/state", self._state),
            web.get("/api/figures", self._figures),
            web.get("/api/table/{table:tuning|tags|doubts|entries}", self._table),
            *([web.post("/api/entries", self._enter)] if self._takes_entries else []),
            *(web.get(f"/static/{name}", _file(content, Path(name).suffix)) for name, content in contents.items()),
        ]

    async def _index(self, _: web.Request) -> web.Response:
        return web.Response(text=self._page, content_type="text/html")

    async def _health(self, _: web.Request) -> web.Response:
        """Always 200: a lost plant is no reason for a supervisor to restart the service."""
        counts = Counter(subject.reactor.status.health for subject in self._site.subjects.values())
        status = "ok" if counts.keys() <= {Health.NORMAL} else "degraded"
        return web.json_response({"status": status, "reactors": {kind.name.lower(): counts[kind] for kind in Health}})

    async def _metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=await metrics.exposition(self._site), headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _state(self, request: web.Request) -> web.Response:
        """One reactor in detail if it is named or is the only one, and otherwise a line for each."""
        subjects = self._site.subjects
        chosen = subjects.get(request.query.get("reactor", "") if len(subjects) > 1 else next(iter(subjects)))
        return web.json_response(
            {
                "endpoint": self._site.endpoint,
                "simulated": any(subject.truth is not None for subject in subjects.values()),
                "count": len(subjects),
                "troubled": sum(bool(subject.reactor.status.health) for subject in subjects.values()),
                "reactors": None if chosen else [state.summary(subject) for subject in subjects.values()],
                "reactor": chosen and state.detail(chosen, self._takes_entries),
                "takesEntries": self._takes_entries,
            }
        )

    async def _figures(self, request: web.Request) -> web.Response:
        keys = request.query.get("cards", "").split(",")
        return web.json_response(text=await figures(self._subject(request), _window(request), keys))

    async def _table(self, request: web.Request) -> web.Response:
        subject, name = self._subject(request), request.match_info["table"]
        if name != "entries":
            return web.json_response(
                {"tuning": tables.tuning, "tags": tables.tags, "doubts": tables.doubts}[name](subject)
            )
        axis = _window(request).on(subject.reactor)
        records = await subject.reactor.store.records(axis.start, axis.end) if axis else []
        return web.json_response(tables.entries(subject, records))

    async def _enter(self, request: web.Request) -> web.Response:
        reactor = self._subject(request).reactor
        try:
            return web.json_response(await entering.take(reactor, json.loads(await request.read()), USER.get()))
        except (ValueError, RecursionError) as error:
            raise web.HTTPBadRequest(text=f"This is not an entry: {error}.\n") from None

    def _subject(self, request: web.Request) -> Subject:
        if (subject := self._site.subjects.get(request.query.get("reactor", ""))) is None:
            raise web.HTTPNotFound(text="There is no such reactor.\n")
        return subject


def _window(request: web.Request) -> Window:
    try:
        given = {key: int(request.query[key]) for key in ("last", "start", "end") if key in request.query}
    except ValueError:
        given = {"last": -1}
    if not all(0 <= value < _LATEST for value in given.values()) or given.get("start", -1) >= given.get("end", 0):
        raise web.HTTPBadRequest(text="Give last, or start and a later end, as whole milliseconds.\n")
    return Window(**given)


def _file(content: bytes, suffix: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    headers = {"Content-Type": _TYPES[suffix], "Cache-Control": "no-cache", "ETag": f'"{zlib.crc32(content):08x}"'}

    async def send(request: web.Request) -> web.Response:
        is_held = headers["ETag"] in request.headers.get("If-None-Match", "")
        return web.Response(status=304, headers=headers) if is_held else web.Response(body=content, headers=headers)

    return send
