"""The routes. `docs/live.md` specifies them.

Participants' routes use the study only from the event loop, one at a time, so it needs no lock.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from crtool.errors import InputError
from crtool.server.batching import Batcher
from crtool.server.guard import Guard
from crtool.server.monitor import Monitor, WorkerError
from crtool.storage.study_database import NotStoredError
from crtool.studies.live import ConflictError, LiveStudy, StudyFullError, UnknownSessionError

PAGES = Path(__file__).parent / "pages"
CHECKPOINT_SECONDS = 0.5
_STATUS = {
    UnknownSessionError: 404,
    ConflictError: 409,
    StudyFullError: 403,
    InputError: 422,
    WorkerError: 500,
}

Milliseconds = Annotated[float | None, Field(ge=0, le=1e10, allow_inf_nan=False)]


class Joining(BaseModel):
    model_config = ConfigDict(strict=True)

    participant: str
    consent: bool


class Acting(BaseModel):
    model_config = ConfigDict(strict=True)

    turn: int
    action: str
    rt_ms: Milliseconds = None
    delay_ms: Milliseconds = None
    focus_lost: bool = False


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
            await asyncio.to_thread(study.checkpoint)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        upkeep = asyncio.create_task(keep_file_current())
        yield
        upkeep.cancel()
        monitor.stop()

    app = FastAPI(openapi_url=None, lifespan=lifespan)  # its pages of docs would load scripts from elsewhere
    batcher = Batcher(study)

    async def act(request: Request) -> Response:
        call = partial(study.act, request.path_params["session"], **await _body(request, Acting))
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

    async def researcher(request: Request) -> None:
        given = request.headers.get("authorization", "").encode()
        if not secrets.compare_digest(given, f"Bearer {token}".encode()):
            detail = "This page needs the link that the server printed when it last started."
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})

    @app.get("/api/researcher/progress", dependencies=[Depends(researcher)])
    async def progress() -> Response:
        heading = {"title": study.settings.title, "rounds": study.procedure.rounds}
        return JSONResponse(heading | await monitor.progress())

    @app.get("/api/researcher/export", dependencies=[Depends(researcher)])
    async def export() -> Response:
        saving = {"Content-Disposition": 'attachment; filename="study.csv"'}
        return Response(await monitor.export(), headers=saving, media_type="text/csv")

    app.add_api_route("/", lambda: FileResponse(PAGES / "participant.html"))
    app.add_api_route("/researcher", lambda: FileResponse(PAGES / "researcher.html"))
    app.mount("/pages", StaticFiles(directory=PAGES))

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
    if origins := study.settings.origins:
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["GET", "POST"])
    return app
