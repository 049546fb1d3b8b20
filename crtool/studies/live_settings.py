"""What a researcher can set of a live study, and the words that participants read by default."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

from crtool.errors import InputError, check_positive, check_range
from crtool.storage.files import read_text

MAX_SESSIONS = 100_000
MAX_ROUNDS = 10_000
MAX_TEXT_BYTES = 100_000

CONSENT = """\
# Welcome

This is a study of memory. You will play a simple game, by keyboard or by touch.

- We store your participant ID, your answers and their timing, and whether you left this page.
- The study stores no network address, and nothing about your device.
- Taking part is voluntary. You can stop at any time by closing this page.
"""

INSTRUCTIONS = {
    "grid": """\
# How to play

Each round, a clue in the maze shows one object. Find the clue, remember the object, and walk to the goal
with the same object, in as few moves as you can.

- You see only the squares around you. You may go back to look at the clue again.
- Move with the arrow keys, or tap the arrows. The space bar, or the middle button, waits for one move.
- Please rely on your memory, and take no notes.
""",
    "delayed_response": """\
# How to play

In each trial you will see one of these pictures for a moment. After a pause, pick the one that you saw.

- Tap your answer, or press the key written under it.
- If you have forgotten, guess.
- Please rely on your memory: take no notes, and keep no finger on the answer.
""",
    "associations": """\
# How to play

You will see pictures, one at a time. Each has one right key, which you have to find by trial and error.

- Press or tap one of the keys below. You are then told whether it was right.
- A picture keeps its key. Several pictures may have the same one.
- Each block has new pictures. Please rely on your memory, and take no notes.
""",
}


@dataclass(frozen=True)
class ServeSettings:
    """The `serve` section. `conf/serve/default.yaml` explains the keys."""

    title: str = "Memory study"
    consent: str | None = None
    instructions: str | None = None
    rounds: int | None = None
    practice: int | None = None
    completion_code: str | None = None
    return_url: str | None = None
    max_sessions: int = 1_000
    origins: Sequence[str] = ()
    seconds_per_step: float = 1.0
    cue_seconds: float = 1.0
    precision: float | None = None

    def __post_init__(self) -> None:
        if self.rounds is not None:
            check_range("serve.rounds", self.rounds, 1, MAX_ROUNDS)
        if self.practice is not None:
            check_range("serve.practice", self.practice, 0, MAX_ROUNDS)
        if self.precision is not None:
            check_positive("serve.precision", self.precision)
        check_range("serve.max_sessions", self.max_sessions, 1, MAX_SESSIONS)
        check_range("serve.seconds_per_step", self.seconds_per_step, 0.001, 60)
        check_range("serve.cue_seconds", self.cue_seconds, 0.01, 60)
        if self.return_url is not None and not _is_web_address(self.return_url):
            raise InputError(
                f"serve.return_url must start with https:// or http://, not {self.return_url!r}."
            )
        for origin in self.origins:
            if not _is_web_address(origin) or urlsplit(origin).path:
                raise InputError(f"serve.origins lists sites such as https://lab.example, not {origin!r}.")

    def with_texts(self, task: str) -> "ServeSettings":
        """With the consent and the instructions themselves in place of their files' names."""
        return replace(
            self,
            consent=_text(self.consent, CONSENT),
            instructions=_text(self.instructions, INSTRUCTIONS[task]),
        )


def _text(path: str | None, ours: str) -> str:
    return ours if path is None else read_text(Path(path), MAX_TEXT_BYTES)[0]


def _is_web_address(text: str) -> bool:
    try:
        address = urlsplit(text)
    except ValueError:
        return False
    return address.scheme in ("http", "https") and bool(address.netloc)
