"""A crowd plays Pairs on one server with an assistant: nothing is lost, and replies stay quick.

The clients write HTTP by hand, since a library's own cost would be most of what was measured.
"""

import asyncio
import json
import random
import re
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import Result, command

CROWD, PERIOD, SECONDS, THETA = 200, 0.5, 30, 0.1
# What a hint costs to choose does not depend on how long the assistant was trained.
TRAINING = ("env=pairs", "assistant.ppo.rounds=10", "assistant.test_users=10")

Acknowledged = set[tuple[str, int, str]]


class Client:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer

    async def ask(self, path: str, body: Any = None, token: str = "") -> Any:
        content = "" if body is None else json.dumps(body)
        self.writer.write(
            f"{'POST' if content else 'GET'} /api/{path} HTTP/1.1\r\nHost: localhost\r\n"
            f"Authorization: Bearer {token}\r\nContent-Type: application/json\r\n"
            f"Content-Length: {len(content)}\r\n\r\n{content}".encode()
        )
        head = await self.reader.readuntil(b"\r\n\r\n")
        reply = await self.reader.readexactly(int(head.split(b"content-length: ")[1].split()[0]))
        if head.split()[1] != b"200":
            raise RuntimeError(f"{path}: {reply!r}")
        return json.loads(reply)


class Player:
    """Turns the open card's partner, if it remembers where that is, and otherwise any card."""

    def __init__(self, chance: random.Random) -> None:
        self.chance, self.faces, self.last = chance, dict[str, int](), ""

    def move(self, state: Any) -> str:
        if state["progress"]["step"] == 0:
            self.faces = {}
        else:
            self.faces = {card: face for card, face in self.faces.items() if self.chance.random() > THETA}
            self.faces[self.last] = state["feedback"]["face"]
        cards, wanted = state["actions"], state["view"]["cue"]
        partners = [card for card in cards if wanted is not None and self.faces.get(card) == wanted]
        self.last = self.chance.choice(partners or cards)
        return self.last


async def participate(port: int, name: str, waits: list[float], acknowledged: Acknowledged) -> None:
    """Arrive within the first five seconds, and then act at uneven intervals."""
    player = Player(chance := random.Random(name))
    await asyncio.sleep(5 * chance.random())
    client = Client(*await asyncio.open_connection("127.0.0.1", port))
    state, due = await client.ask("sessions", {"participant": name, "consent": True}), time.perf_counter()
    for _ in range(round(SECONDS / PERIOD)):
        due += PERIOD * chance.uniform(0.5, 1.5)
        await asyncio.sleep(due - time.perf_counter())
        body = {"turn": state["turn"], "action": player.move(state), "rt_ms": 500}
        sent = time.perf_counter()
        state = await client.ask(f"sessions/{state['session']}/actions", body)
        waits.append(time.perf_counter() - sent)
        acknowledged.add((name, body["turn"], body["action"]))
    client.writer.close()


async def watch(port: int, token: str) -> None:
    client = Client(*await asyncio.open_connection("127.0.0.1", port))
    for _ in range(SECONDS // 2):
        await asyncio.sleep(2)
        await client.ask("researcher/progress", token=token)
    client.writer.close()


async def crowd(
    port: int, names: list[str], acknowledged: Acknowledged, token: str | None = None
) -> list[float]:
    waits: list[float] = []
    async with asyncio.timeout(4 * SECONDS):
        playing = [participate(port, name, waits, acknowledged) for name in names]
        await asyncio.gather(*playing, *([watch(port, token)] if token else []))
    return waits


def run() -> Iterator[Result]:
    acknowledged: Acknowledged = set()
    with tempfile.TemporaryDirectory() as name:
        command(folder := Path(name), "train-assistant", *TRAINING, "--output", "assistant.h5")
        serve = (
            "serve",
            "--port",
            "0",
            "--assistant",
            "assistant.h5",
            "serve.practice=0",
            "serve.rounds=100",
        )
        with subprocess.Popen(
            [sys.executable, "-m", "crtool", *serve], cwd=folder, stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                links = (re.search(r":(\d+)/researcher#(\S+)", line) for line in server.stdout or ())
                port, token = next(filter(None, links)).groups()
                lone = np.median(asyncio.run(crowd(int(port), ["lone"], acknowledged)))
                for what, watcher, guard in (
                    ("", None, 25),
                    (", with the researcher's page open", token, 30),
                ):
                    names = [f"{number}{what}" for number in range(CROWD)]
                    waits = asyncio.run(crowd(int(port), names, acknowledged, watcher))
                    median, slow = np.percentile(waits, [50, 99])
                    yield Result(
                        f"99th-percentile reply among {CROWD} over a lone participant's median{what}",
                        slow / lone,
                        f"{1e3 * slow:.1f} against {1e3 * lone:.1f} ms; median {1e3 * median:.1f} ms.",
                        at_most=10,
                        guard=guard,
                    )
            finally:
                server.kill()
        with closing(sqlite3.connect(folder / "study.sqlite")) as file:
            query = "SELECT participant, turn, action FROM turns JOIN sessions USING (session)"
            lost = acknowledged - set(file.execute(query))
    yield Result(
        "actions lost after kill -9", len(lost), f"Of {len(acknowledged):,} acknowledged.", at_most=0
    )
