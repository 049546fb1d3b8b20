"""What holds for every route: a limit on the body, and headers that keep the pages to themselves."""

import asyncio

from fastapi.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 4_096
BODY_SECONDS = 30
_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-store"),
]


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
