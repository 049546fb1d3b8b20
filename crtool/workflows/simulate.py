"""Simulated users, the policies that they act by, and the assistant that helps them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.assistance.hints import KindOfHelp
from crtool.core.description import as_stored
from crtool.core.errors import InputError, check_range
from crtool.core.memory import MEMORIES
from crtool.core.parameters import THETA, spoken
from crtool.core.progress import QUIET, Listener
from crtool.core.records import MAX_ROWS
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.hdf5.policy_file import PolicyFile
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.paradigms.analysis import Analysis
from crtool.paradigms.own_model import analysis_of
from crtool.settings import Settings

OfUsers = TypeVar("OfUsers", TrajectoryFile, PolicyFile, AssistantFile)


def simulate(
    settings: Settings,
    assistant: Assistant | None = None,
    policies: PolicyFile | None = None,
    listener: Listener = QUIET,
) -> TrajectoryFile:
    """Users who act by policies take these `policies`, or else the store's."""
    task = settings.task if assistant is None else assistant.problem.task
    analysis = analysis_of(
        settings, task, simulated=True, listener=listener, assistant=assistant, policies=policies
    )
    rng, listed = np.random.default_rng(settings.seed), settings.thetas
    if listed is None and policies is not None:
        listed = [trained.theta for trained in policies.policies]
    count = settings.participants or len(listed or [0])
    check_range("participants × steps", count * analysis.length, 1, MAX_ROWS)
    if count < len(listed or ()):
        raise InputError(
            f"participants={count} is too few for the {len(listed or ())} values of memory.theta."
        )
    truths = (
        analysis.draw_users(count, rng)
        if listed is None
        else {THETA: np.resize(np.array(listed, dtype=float), count)}
    )
    file = analysis.simulate(truths, analysis.length, rng, settings.beliefs)
    if listed is None:
        listener.say(f"Each user's {spoken(analysis.headline.name)} is drawn, since no value is set.")
    for note in analysis.idle([], *analysis.user_keys):
        listener.say(note)
    return _described(file, analysis)


def _described(file: OfUsers, analysis: Analysis) -> OfUsers:
    return replace(file, config=file.config | {"description": as_stored(analysis.user_description)})


def assistant_for(file: AssistantFile, path: Path, settings: Settings) -> Assistant:
    """The assistant of this file, if it suits the task and the memory that are set."""
    memory, task = (
        None if file.memory in MEMORIES else settings.memory,
        settings.task if settings.sets("env") else None,
    )
    try:
        return file.assistant(memory, task)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def train_users(settings: Settings, listener: Listener = QUIET) -> PolicyFile:
    analysis = analysis_of(settings, settings.task, simulated=True, listener=listener)
    return _described(analysis.train_policies(), analysis)


def train_assessed_assistant(
    settings: Settings, listener: Listener = QUIET, own_kinds: Sequence[KindOfHelp] = ()
) -> AssistantFile:
    analysis = analysis_of(settings, settings.task, simulated=True, listener=listener, own_kinds=own_kinds)
    return _described(analysis.train_assistant(), analysis)
