"""Requests that arrive together share one wait for the disk, so a slow disk does not cap the crowd."""

import asyncio

from crtool.studies.live import LiveStudy, Request
from crtool.studies.live_procedure import Json


class Batcher:
    def __init__(self, study: LiveStudy) -> None:
        self._study = study
        self._waiting: dict[asyncio.Future[Json], Request] = {}

    async def submit(self, request: Request) -> Json:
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
