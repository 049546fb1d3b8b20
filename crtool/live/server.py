"""The routes, the guard in front of them, and the batching of their writes. See `docs/reference/server.md`.

Participants' routes use the study only from the event loop, one at a time, so it needs no lock.
"""

import asyncio
import base64
import gc
import hashlib
import json
import secrets
import signal
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jinja2
import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import HTMLResponse, JSONResponse
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from crtool.core.errors import InputError
from crtool.live.database import NotStoredError
from crtool.live.monitor import Monitor, WorkerError
from crtool.live.procedure import Json
from crtool.live.setup import Setup
from crtool.live.study import Call, ConflictError, LiveStudy, StudyFullError, UnknownSessionError

PAGES = Path(__file__).parent / "pages"
CHECKPOINT_SECONDS = 2
_STATUS = {
    UnknownSessionError: 404,
    ConflictError: 409,
    StudyFullError: 403,
    InputError: 422,
    WorkerError: 500,
}

Milliseconds = Annotated[float | None, Field(ge=0, le=1e10, allow_inf_nan=False)]
Count = Annotated[int | None, Field(ge=0, le=1_000_000)]
MAX_BODY_BYTES = 4_096
BODY_SECONDS = 30
_TYPES = {".js": "text/javascript", ".css": "text/css"}  # the system's own may call a script plain text
_DOWNLOADS = {
    "export": ("study.csv", "text/csv"),
    "participants": ("participants.csv", "text/csv"),
    "copy": ("study-copy.sqlite", "application/vnd.sqlite3"),
}
# Behind a proxy, at /study without its slash, the page's files would be looked for outside /study.
_ADD_SLASH = "location.pathname.endsWith('/') || (location.pathname += '/')"
_POLICY = (
    "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    f"script-src 'self' 'sha256-{base64.b64encode(hashlib.sha256(_ADD_SLASH.encode()).digest()).decode()}'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-store"),
]
_BACKLOG = 2_048


class Joining(BaseModel):
    model_config = ConfigDict(strict=True)

    participant: str
    consent: bool
    key: Annotated[str | None, Field(min_length=22, max_length=200)] = None


class Answering(BaseModel):
    model_config = ConfigDict(strict=True)

    turn: int
    action: str | int | None
    rt_ms: Milliseconds = None
    delay_ms: Milliseconds = None
    focus_lost: bool = False
    interrupted: bool = False
    filler_answers: Count = None
    filler_correct: Count = None


async def _body(request: Request, shape: type[BaseModel]) -> dict[str, Any]:
    # A browser lets any site post other types of content without asking the server first.
    if not request.headers.get("content-type", "").lower().startswith("application/json"):
        raise InputError("Send JSON, with the header Content-Type: application/json.")
    try:
        return vars(shape.model_validate_json(await request.body()))
    except ValidationError as error:
        problems = (
            f"{'.'.join(map(str, one['loc'])) or 'The body'}: {one['msg']}." for one in error.errors()
        )
        raise InputError(" ".join(problems)) from error


def create_app(study: LiveStudy, monitor: Monitor, token: str, complain: Callable[[str], None]) -> FastAPI:
    """`complain` tells the researcher of a write that failed."""

    async def keep_file_current() -> None:
        while True:
            await asyncio.sleep(CHECKPOINT_SECONDS)
            study.checkpoint()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        upkeep = asyncio.create_task(keep_file_current())
        yield
        upkeep.cancel()
        monitor.stop()

    app = FastAPI(openapi_url=None, lifespan=lifespan)  # its pages of docs would load scripts from elsewhere
    batcher, setup = Batcher(study), study.setup
    all_pictures = json.dumps(setup.pictures).encode()

    async def act(request: Request) -> Response:
        call = partial(study.act, request.path_params["session"], **await _body(request, Answering))
        return JSONResponse(await batcher.submit(call))

    async def enrol(request: Request) -> Response:
        return JSONResponse(await batcher.submit(partial(study.enrol, **await _body(request, Joining))))

    # Plain routes, which spare each action the cost of resolving a signature.
    app.add_route("/api/sessions/{session}/actions", act, ["POST"])
    app.add_route("/api/sessions", enrol, ["POST"])

    @app.get("/api/sessions/{session}")
    async def resume(session: str) -> Response:
        return JSONResponse(study.resume(session))

    @app.get("/api/study")
    async def describe() -> Response:
        return JSONResponse(study.describe())

    @app.get("/api/sessions/{session}/study")
    async def describe_own(session: str) -> Response:
        return JSONResponse(study.describe(session))

    @app.get("/api/pictures")
    async def pictures() -> Response:
        return Response(all_pictures, media_type="application/json")

    async def researcher(request: Request) -> None:
        given = request.headers.get("authorization", "").encode()
        if not secrets.compare_digest(given, f"Bearer {token}".encode()):
            detail = "This page needs the link that the server printed when it last started."
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})

    @app.get("/api/researcher/progress", dependencies=[Depends(researcher)])
    async def progress() -> Response:
        found = await monitor.progress()
        for session in found["sessions"]:
            session["planned_rounds"] = setup.procedures[session["arm"]].rounds
        rounds = max(procedure.rounds for procedure in setup.procedures.values())
        return JSONResponse({"title": setup.title, "rounds": rounds} | found)

    @app.get("/api/researcher/{name}", dependencies=[Depends(researcher)])
    async def download(name: str) -> Response:
        if name not in _DOWNLOADS:
            raise HTTPException(404)
        file, kind = _DOWNLOADS[name]
        saving = {"Content-Disposition": f'attachment; filename="{file}"'}
        return Response(await monitor.download(name), headers=saving, media_type=kind)

    _add_pages(app, setup)

    async def refuse(_: Request, error: Exception) -> Response:
        if isinstance(error, NotStoredError):
            with suppress(OSError):  # the log may be on the same disk
                complain(str(error))
            return JSONResponse({"detail": "The server could not store this. Send it again later."}, 507)
        status = next(status for kind, status in _STATUS.items() if isinstance(error, kind))
        return JSONResponse({"detail": str(error)}, status)

    for kind in (InputError, NotStoredError, WorkerError):
        app.add_exception_handler(kind, refuse)
    app.add_middleware(Guard)
    if origins := setup.settings.origins:
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["GET", "POST"])
    return app


def _add_pages(app: FastAPI, setup: Setup) -> None:
    """They are read once, so that an upgrade under a running server cannot mix two releases."""
    template = jinja2.Environment(autoescape=True).from_string(_read(PAGES / "participant.html"))
    front = template.render(title=setup.title, texts=setup.catalogue.entries, add_slash=_ADD_SLASH)
    back = _read(PAGES / "researcher.html")
    files = {path.name: _read(path) for path in PAGES.iterdir() if path.suffix in _TYPES}
    files["task.js"] = _read(next(iter(setup.procedures.values())).script)

    @app.get("/pages/{name}")
    async def page_file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        return Response(files[name], media_type=_TYPES[Path(name).suffix])

    app.add_api_route("/", lambda: HTMLResponse(front))
    app.add_api_route("/researcher", lambda: HTMLResponse(back))


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


class Batcher:
    def __init__(self, study: LiveStudy) -> None:
        self._study = study
        self._waiting: dict[asyncio.Future[Json], Call] = {}

    async def submit(self, request: Call) -> Json:
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._serve)  # after the other requests that have already been read
        self._waiting[reply := loop.create_future()] = request
        return await reply

    def _serve(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for reply, result in zip(waiting, self._study.together(list(waiting.values())), strict=True):
            if reply.cancelled():
                continue
            if isinstance(result, Exception):
                reply.set_exception(result)
            else:
                reply.set_result(result)


class Guard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        async def refuse(status: int, detail: str) -> None:
            await JSONResponse({"detail": detail}, status, {"Connection": "close"})(scope, receive, sending)

        scope["path"] = "/" + scope["path"].lstrip("/")  # a proxy that strips a sub-path may leave two
        body, more = b"", True
        try:
            async with asyncio.timeout(BODY_SECONDS):
                while more and len(body) <= MAX_BODY_BYTES:
                    if (part := await receive())["type"] == "http.disconnect":
                        return None
                    body, more = body + part.get("body", b""), part.get("more_body", False)
        except TimeoutError:
            return await refuse(408, f"The body took over {BODY_SECONDS} seconds to arrive.")
        if len(body) > MAX_BODY_BYTES:
            return await refuse(413, f"The limit on a body is {MAX_BODY_BYTES:,} bytes.")
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def receiving() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, receiving, sending)


def listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family, backlog=_BACKLOG)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error}. Choose another --port or --host."
        ) from error
    # Connections inherit this. Without it, each reply's body waits 40 ms for its head to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def link_to(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if host in ("0.0.0.0", "::") else host
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def run_server(app: FastAPI, listener: socket.socket, announce: Callable[[], None]) -> None:
    """Until Ctrl-C or SIGTERM. There is no access log: it would hold addresses and session ids."""
    config = uvicorn.Config(
        app,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    config.load()
    gc.freeze()  # a full collection would stall every participant
    gc.set_threshold(2_000)
    # Uvicorn stops in good order and then raises the signal again, which must leave time to close the file.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            announce()
            uvicorn.Server(config).run([listener])
    finally:
        signal.signal(signal.SIGTERM, before)
