"""A live study: its sessions, and what each participant is told. There is no HTTP here.

A reply is made from stored turns alone, and only once they are stored. So a turn that is sent again gets
the same reply, even from a new server. One thread at a time may use a study.
"""

import secrets
import sqlite3
import time
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.errors import InputError
from crtool.core.paradigm import paradigm_of
from crtool.live.database import Enrolment, NotStoredError, StudyDatabase, Turn
from crtool.live.procedure import Dealer, Json
from crtool.settings import Settings

MAX_LABEL = 100
_KEPT_SESSIONS = 1_000  # in memory; any other is read from the file when it is next used
_CODE_LETTERS = "ACDEFHJKMNPRTUVWXY"
_SHAPE_A_STUDY = ("env", "memory", "serve", "delays", "seed", "assistant_sha256")
_MAY_CHANGE = ("serve.max_sessions", "serve.origins")

Call = Callable[[], Json]
"""A call of `enrol` or `act`."""


class UnknownSessionError(InputError):
    """No session has this id."""


class ConflictError(InputError):
    """The turn is not the one at hand, and is no repetition of a past one."""


class StudyFullError(InputError):
    """`serve.max_sessions` has been reached."""


@dataclass
class _Session:
    enrolment: Enrolment
    turns: list[Turn]
    dealer: Dealer | None = None  # made when it is needed, since that replays the turns


class LiveStudy:
    def __init__(
        self, path: Path, settings: Settings, assistant: Assistant | None = None, digest: str | None = None
    ) -> None:
        """Start a study, or carry on with the one at `path`. `digest` is that of the assistant's file."""
        task = assistant.problem.task if assistant else settings.task
        procedure = paradigm_of(task).procedure()(task, settings, assistant)
        self.path, self.procedure, self._seed = path, procedure, settings.seed
        self.settings = procedure.settings
        self._sessions: dict[str, _Session] = {}
        # A rehearsal: what is refused is refused before there is a file, and nobody waits for a compiler.
        first = self._dealer(0, []).opening()
        self._dealer(0, [first._replace(round=0, action=procedure.actions(first)[0])])
        serve = asdict(self.settings) | {"rounds": procedure.rounds, "practice": procedure.practice}
        config = {**settings.config, "paradigm": task.paradigm, "serve": serve, "assistant_sha256": digest}
        self._database = StudyDatabase(path, config, procedure.task)
        if changes := changed_keys(self._database.header.config, config, _SHAPE_A_STUDY):
            self.close()
            raise InputError(
                f"{path} was started with other settings: {'; '.join(changes[:5])}. "
                "Give the same ones to carry on, or another --output for a new study."
            )

    @property
    def enrolled(self) -> int:
        return self._database.next_session()

    def close(self) -> None:
        self._database.close()

    def checkpoint(self) -> None:
        self._database.checkpoint()

    def describe(self) -> Json:
        words = {name: getattr(self.settings, name) for name in ("title", "consent", "instructions")}
        return (
            {"id": self._database.header.id, "task": self.procedure.name} | words | self.procedure.describe()
        )

    def together(self, requests: Sequence[Call]) -> list[Json | Exception]:
        """The reply or the refusal of each request, in one transaction. If that fails, they all do."""
        results: list[Json | Exception] = []
        try:
            with self._database.transaction():
                for request in requests:
                    try:
                        results.append(request())
                    except sqlite3.Error:
                        raise
                    except Exception as error:
                        results.append(error)
        except NotStoredError as error:
            self._sessions.clear()  # some have run ahead of the file
            return [error] * len(requests)
        return results

    def enrol(self, participant: str, consent: bool) -> Json:
        """A label that was used before gets a new session too: knowing it must not open the old one."""
        if not consent:
            raise InputError("A session needs the participant's consent.")
        participant = participant.strip()
        if not 0 < len(participant) <= MAX_LABEL or any(
            unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in participant
        ):
            raise InputError(f"A participant's ID must be one line of 1 to {MAX_LABEL} characters.")
        if (number := self.enrolled) >= self.settings.max_sessions:
            raise StudyFullError("This study is full, and takes no more participants.")
        session_id, dealer = secrets.token_urlsafe(24), self._dealer(number, [])
        code = self.settings.completion_code or "".join(secrets.choice(_CODE_LETTERS) for _ in range(8))
        first = dealer.opening()
        session = _Session(
            self._database.enrol(session_id, number, participant, code, first), [first], dealer
        )
        self._keep(session_id, session)
        return self._reply(session_id, session, 0)

    def resume(self, session_id: str) -> Json:
        """The turn at hand. Feedback on the one before has gone, like a cue."""
        session = self._find(session_id)
        return self._reply(session_id, session, _answered(session)) | {"feedback": None}

    def act(
        self,
        session_id: str,
        turn: int,
        action: str,
        rt_ms: float | None = None,
        delay_ms: float | None = None,
        focus_lost: bool = False,
    ) -> Json:
        session = self._find(session_id)
        if not 0 <= turn < len(session.turns):
            state = "is over" if session.turns[-1].action is not None else f"is at turn {_answered(session)}"
            raise ConflictError(f"There is no turn {turn}: this session {state}.")
        dealt = session.turns[turn]
        if dealt.action is None:
            if action not in (allowed := self.procedure.actions(dealt)):
                raise InputError(f"The action must be one of: {', '.join(allowed)}.")
            answered = dealt._replace(
                action=action, rt_ms=rt_ms, delay_ms=delay_ms, focus_lost=focus_lost, answered_at=time.time()
            )
            self._advance(session, answered)
        elif action != dealt.action:
            raise ConflictError(f"Turn {turn} has already been answered with another action.")
        return self._reply(session_id, session, turn + 1)

    def _advance(self, session: _Session, answered: Turn) -> None:
        # The dealer runs ahead of the file, so it is kept only if the write succeeds.
        number = session.enrolment.session
        dealer, session.dealer = session.dealer or self._dealer(number, session.turns), None
        answered, following = dealer.settle(answered)
        self._database.record(number, answered, following)
        session.turns[-1] = answered
        if following is not None:
            session.turns.append(following)
            session.dealer = dealer

    def _reply(self, session_id: str, session: _Session, now: int) -> Json:
        procedure, turns = self.procedure, session.turns
        before, done = turns[now - 1] if now else None, now == len(turns)
        reply: Json = {
            "session": session_id,
            "turn": now,
            "done": done,
            "feedback": before and {"reward": before.reward, "outcome": before.outcome},
        }
        if done:
            completion = {"code": session.enrolment.code, "url": self.settings.return_url}
            return reply | {"actions": [], "view": None, "progress": None, "completion": completion}
        turn, view = turns[now], procedure.view(turns[now])
        if turn.action is not None and turns[-1].action is None and turn.round == turns[-1].round:
            view |= dict.fromkeys(view.keys() & {"cue", "hint"})  # an old reply must not serve as a reminder
        practice = turn.round < 0
        progress = {
            "practice": practice,
            "round": turn.round + procedure.practice * practice,
            "rounds": procedure.practice if practice else procedure.rounds,
            "step": turn.step,
            "steps": procedure.steps(turn),
        }
        return reply | {
            "actions": procedure.actions(turn),
            "view": view,
            "progress": progress,
            "completion": None,
        }

    def _find(self, session_id: str) -> _Session:
        if (session := self._sessions.pop(session_id, None)) is None:
            if (enrolment := self._database.find(session_id)) is None:
                raise UnknownSessionError("There is no such session.")
            session = _Session(enrolment, self._database.turns(enrolment.session))
        self._keep(session_id, session)
        return session

    def _keep(self, session_id: str, session: _Session) -> None:
        self._sessions[session_id] = session
        if len(self._sessions) > _KEPT_SESSIONS:
            del self._sessions[next(iter(self._sessions))]  # the one that was used longest ago

    def _dealer(self, session: int, turns: list[Turn]) -> Dealer:
        return self.procedure.dealer(partial(_chance, self._seed, session), turns)


def _chance(seed: int, session: int, turn: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(session, turn + 1)))


def _answered(session: _Session) -> int:
    return len(session.turns) - (session.turns[-1].action is None)


def changed_keys(stored: Mapping[str, Any], given: Mapping[str, Any], groups: Sequence[str]) -> list[str]:
    """A key that only one of them has is no change: another release may have added it."""
    old, new = (
        _flat({name: config[name] for name in groups if name in config}) for config in (stored, given)
    )
    return [
        f"{key} was {value!r}" if len(repr(value)) < 60 else f"{key} was different"
        for key, value in old.items()
        if key not in _MAY_CHANGE and _spelled(new.get(key, value)) != _spelled(value)
    ]


def _flat(config: dict[str, Any]) -> dict[str, Any]:
    sections = {name: value for name, value in config.items() if isinstance(value, dict)}
    inner = {f"{name}.{key}": value for name, section in sections.items() for key, value in section.items()}
    return {name: value for name, value in config.items() if name not in sections} | inner


def _spelled(value: Any) -> Any:
    """As text, since a label such as 1 may have been stored as a number."""
    return [_spelled(item) for item in value] if isinstance(value, list | tuple) else str(value)
