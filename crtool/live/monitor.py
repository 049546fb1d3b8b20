"""The researcher's view. Fits and downloads run in another process, so no participant waits on them."""

import asyncio
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from crtool.live.records import read_progress

REST_SECONDS, _LONGEST_REST = 3, 60  # between one fit and the next; it grows while they fail
_NO_ESTIMATE = {"mean": None, "interval": None}


class WorkerError(Exception):
    """The other process failed."""


class Monitor:
    def __init__(self, path: Path, config: dict[str, Any], worker: str) -> None:
        """`worker` is the module that the other process runs."""
        self._path, self._config, self._worker = path, config, worker
        self._fit: dict[str, Any] = {"sessions": {}, "notes": []}
        self._fitting: asyncio.Task[None] | None = None
        self._fitted_turns = 0
        self._rest: float = REST_SECONDS
        self._downloading = asyncio.Lock()

    async def progress(self) -> dict[str, Any]:
        """Progress as of now, with the latest estimates. Asking starts a fit if there is anything new."""
        sessions, now = await asyncio.to_thread(read_progress, self._path), time.time()
        turns = sum(one.turns for one in sessions)
        if turns != self._fitted_turns and (self._fitting is None or self._fitting.done()):
            self._fitted_turns, self._fitting = turns, asyncio.create_task(self._refit())
        rows = [
            {
                name: getattr(one, name)
                for name in ("participant", "arm", "code", "rounds", "done", "focus_lost")
            }
            | {"idle_seconds": round(now - one.last_seen)}
            | self._fit["sessions"].get(str(one.session), _NO_ESTIMATE)
            for one in sessions
        ]
        return {"sessions": rows, "notes": self._fit["notes"]}

    async def download(self, name: str) -> bytes:
        async with self._downloading:
            return await self._work(name)

    def stop(self) -> None:
        if self._fitting is not None:
            self._fitting.cancel()

    async def _refit(self) -> None:
        try:
            self._fit, self._rest = json.loads(await self._work("estimates")), REST_SECONDS
        except WorkerError as error:
            self._fit["notes"] = [f"θ could not be brought up to date, and is tried again. {error}"]
            self._fitted_turns, self._rest = 0, min(2 * self._rest, _LONGEST_REST)
        await asyncio.sleep(self._rest)

    async def _work(self, job: str) -> bytes:
        """asyncio's own subprocesses can hang a loop that is closed just as one starts."""
        pipe = subprocess.PIPE
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_NUM_THREADS": "1"}
        command = (sys.executable, "-P", "-m", self._worker, job, self._path.absolute())
        try:
            worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=variables)
        except OSError as error:
            raise WorkerError(str(error)) from error
        try:
            if hasattr(os, "setpriority"):
                with suppress(OSError):
                    # Someone waits for a download, and at the lowest priority a busy machine would starve it.
                    os.setpriority(os.PRIO_PROCESS, worker.pid, 19 if job == "estimates" else 5)
            result, complaint = await asyncio.to_thread(worker.communicate, json.dumps(self._config).encode())
        finally:
            worker.kill()  # if it still runs; the thread then ends too
        if worker.returncode:
            raise WorkerError(complaint.decode(errors="replace").strip().rpartition("\n")[2])
        return result
