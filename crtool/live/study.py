"""A live study: its sessions, and what each participant is told. There is no HTTP here.

A reply is made from stored turns alone, and only once they are stored. So a turn that is sent again gets
the same reply, even from a new server. One thread at a time may use a study.
"""

import base64
import copy
import hashlib
import secrets
import sqlite3
import time
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.errors import InputError
from crtool.io.tables.columns import plain
from crtool.live.database import Enrolment, NotStoredError, StudyDatabase, Turn
from crtool.live.procedure import Dealer, Json, Procedure
from crtool.live.setup import Arm, Setup
from crtool.settings import Settings

MAX_LABEL = 100
_KEPT_SESSIONS = 1_000  # in memory; any other is read from the file when it is next used
_CODE_LETTERS = "ACDEFHJKMNPRTUVWXY"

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
        self,
        path: Path,
        settings: Settings,
        assistant: Assistant | None = None,
        digest: str | None = None,
        arms: Mapping[str, Arm] | None = None,
    ) -> None:
        """Start a study, or carry on with the one at `path`. `digest` is that of the assistant's file."""
        self.path, self.setup = path, Setup(path, Arm(settings, assistant, digest), arms or {})
        self._sessions: dict[str, _Session] = {}
        for procedure in self.setup.procedures.values():
            _rehearse(procedure)
        self._database = StudyDatabase(path, self.setup.config, self.setup.task)

    @property
    def enrolled(self) -> int:
        return self._database.next_session()

    def close(self) -> None:
        self._database.close()

    def checkpoint(self) -> None:
        self._database.checkpoint()

    @property
    def is_full(self) -> bool:
        return self.enrolled >= self.setup.settings.max_sessions

    def describe(self, session_id: str | None = None) -> Json:
        """As a session has it; without one, as the first arm does."""
        shared = {"id": self._database.header.id, "full": self.is_full}
        if session_id is None:
            return shared | self.setup.describe(next(iter(self.setup.procedures)))
        enrolment = self._find(session_id).enrolment
        return shared | self.setup.describe(enrolment.arm) | {"participant": enrolment.participant}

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

    def enrol(self, participant: str, consent: bool, key: str | None = None) -> Json:
        """A label that was used before gets a new session too: knowing it must not open the old one.

        Only with the same secret `key` does it get that one, so that a request can be sent again.
        """
        if not consent:
            raise InputError("A session needs the participant's consent.")
        participant = participant.strip()
        if not 0 < len(participant) <= MAX_LABEL or any(
            unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in participant
        ):
            raise InputError(f"A participant's ID must be one line of 1 to {MAX_LABEL} characters.")
        secret = "\n".join([self._database.header.id, participant, key or secrets.token_hex(24)])
        session_id = base64.urlsafe_b64encode(hashlib.sha256(secret.encode()).digest()[:24]).decode()
        if self._database.find(session_id):
            return self.resume(session_id)
        if self.is_full:
            raise StudyFullError("This study is full, and takes no more participants.")
        code = self.setup.completion_code or "".join(secrets.choice(_CODE_LETTERS) for _ in range(8))
        number = self.enrolled
        enrolment = Enrolment(number, participant, code, time.time(), self.setup.arm_of(number))
        dealer = self._dealer(enrolment, [])
        first = dealer.opening()
        self._database.enrol(session_id, enrolment, first)
        self._keep(session_id, session := _Session(enrolment, [first], dealer))
        return self._reply(session_id, session, 0)

    def resume(self, session_id: str) -> Json:
        """The turn at hand. Feedback on the one before has gone, like a cue."""
        session = self._find(session_id)
        return self._reply(session_id, session, _answered(session)) | {"feedback": None}

    def act(self, session_id: str, turn: int, action: str | int | None, **measured: Any) -> Json:
        """An `action` of None is a missing answer. What was `measured` goes into the turn's fields."""
        session = self._find(session_id)
        if not 0 <= turn < len(session.turns):
            state = "is over" if session.turns[-1].is_answered else f"is at turn {_answered(session)}"
            raise ConflictError(f"There is no turn {turn}: this session {state}.")
        dealt, procedure = session.turns[turn], self.setup.procedures[session.enrolment.arm]
        allowed = procedure.actions(dealt)
        if (action := None if action is None else str(action)) and action not in allowed:
            action = next((one for one in allowed if plain(one) == plain(action)), action)
        if not dealt.is_answered:
            if action is not None and action not in allowed:
                raise InputError(f"The action must be null, or one of: {', '.join(allowed)}.")
            answered = dealt._replace(action=action, answered_at=time.time(), **measured)
            if dealt.step and _has_paused(procedure, session.turns[turn - 1], answered):
                answered = answered._replace(interrupted=True)
            self._advance(session, answered)
        elif action != dealt.action:
            raise ConflictError(f"Turn {turn} has already been answered with another action.")
        return self._reply(session_id, session, turn + 1)

    def _advance(self, session: _Session, answered: Turn) -> None:
        # The dealer runs ahead of the file, so it is kept only if the write succeeds.
        dealer, session.dealer = session.dealer or self._dealer(session.enrolment, session.turns), None
        answered, following = dealer.settle(answered)
        self._database.record(session.enrolment.session, answered, following)
        session.turns[-1] = answered
        if following is not None:
            session.turns.append(following)
            session.dealer = dealer

    def _reply(self, session_id: str, session: _Session, now: int) -> Json:
        procedure, turns = self.setup.procedures[session.enrolment.arm], session.turns
        before, done = turns[now - 1] if now else None, now == len(turns)
        # An old reply must not serve as a reminder while its round goes on.
        is_stale = now < len(turns) - 1 and not turns[-1].is_answered and turns[now].round == turns[-1].round
        revealed = procedure.revealed(before) if before else {}
        revealed = dict.fromkeys(revealed) if is_stale else revealed
        reply: Json = {
            "session": session_id,
            "turn": now,
            "done": done,
            "feedback": before and {"reward": before.reward, "outcome": before.outcome} | revealed,
        }
        if done:
            completion = {"code": session.enrolment.code, "url": self.setup.settings.return_url}
            return reply | {"actions": [], "view": None, "progress": None, "completion": completion}
        turn, view = turns[now], procedure.view(turns[now])
        if is_stale:
            view |= dict.fromkeys(view.keys() & {"cue", "hint"})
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

    def _dealer(self, enrolment: Enrolment, turns: list[Turn]) -> Dealer:
        chance = partial(_chance, self.setup.seed, enrolment.session)
        return self.setup.procedures[enrolment.arm].dealer(chance, turns)


def _rehearse(procedure: Procedure) -> None:
    """What is refused is then refused before there is a file, and nobody waits for a compiler."""
    procedure = copy.copy(procedure)
    procedure.practice = 0
    dealer = procedure.dealer(partial(_chance, 0, 0), [])
    first = dealer.opening()
    dealer.settle(first._replace(action=procedure.actions(first)[0], answered_at=0))


def _has_paused(procedure: Procedure, before: Turn, turn: Turn) -> bool:
    """Whether their round has stood still for so long that what they forgot is not down to the task."""
    passed = (turn.answered_at or 0) - (before.answered_at or 0) - procedure.lead_seconds(turn)
    reported = ((turn.delay_ms or 0) + (turn.rt_ms or 0)) / 1000
    planned = (turn.planned_ms or 0) / 1000
    meant = planned if turn.focus_lost else max(planned, turn.seconds)  # a client may time its own delays
    return bool(before.interrupted) or max(passed, reported) - meant > procedure.settings.max_pause


def _chance(seed: int, session: int, turn: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(session, turn + 1)))


def _answered(session: _Session) -> int:
    return len(session.turns) - (not session.turns[-1].is_answered)
