"""What a study deals and says in each of its arms, and whether a file was begun with the same."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qs, urlsplit

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.errors import InputError
from crtool.core.paradigm import paradigm_of
from crtool.io.files import read_text
from crtool.io.tables.columns import listed
from crtool.live.catalogue import MAX_TEXT_BYTES, load_catalogue
from crtool.live.database import is_study_database, read_config
from crtool.live.pictures import load_pictures
from crtool.live.procedure import Json, Procedure
from crtool.settings import Settings

_SHAPE_A_STUDY = ("env", "memory", "serve", "delays", "seed", "assistant_sha256")
_MAY_CHANGE = ("serve.max_sessions", "serve.origins")
# How a study ran that was begun before these keys existed.
_FORMERLY = {"shuffle": False, "filler": False, "language": "en", "texts": {}, "pictures": {}, "arms": None}


class Arm(NamedTuple):
    settings: Settings
    assistant: Assistant | None = None
    digest: str | None = None  # of the assistant's file

    @property
    def task(self) -> Any:
        return self.assistant.problem.task if self.assistant else self.settings.task


@contextmanager
def blaming_arm(name: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if name is None:
            raise
        raise InputError(f"In the arm {name}: {error}") from error


class Setup:
    """A study without arms has one, named None. Where a text is not set, a file keeps the one that it has."""

    def __init__(self, path: Path, common: Arm, arms: Mapping[str, Arm]) -> None:
        stored = read_config(path) if is_study_database(path) else {}
        before, serve = stored.get("serve") or {}, common.settings.serve
        if before and "shuffle" not in before and serve.shuffle is None:
            serve = replace(serve, shuffle=False)
            common = common._replace(settings=replace(common.settings, serve=serve))
        self.task, self.settings, self.seed = common.task, serve, common.settings.seed
        self.catalogue = say = load_catalogue(serve.language, serve.texts)
        self.title = serve.title or before.get("title") or say("title")
        self.consent = _text(serve.consent) or before.get("consent") or say("consent")

        dealt: dict[str | None, Arm] = {name: arms[name] for name in sorted(arms)} or {None: common}
        kind = paradigm_of(self.task).procedure()
        self.procedures: dict[str | None, Procedure] = {}
        for name, arm in dealt.items():
            with blaming_arm(name):
                self.procedures[name] = kind(arm.task, arm.settings, arm.assistant)
        wanted = [procedure.pictured for procedure in self.procedures.values()]
        self.pictured = max(wanted, key=lambda one: one if isinstance(one, int) else len(one))
        self.pictures = load_pictures(serve.pictures, self.pictured)

        earlier = {None: stored} | stored.get("arms", {})
        self.instructions = {
            name: _text(procedure.settings.instructions)
            or earlier.get(name, {}).get("serve", {}).get("instructions")
            or self._instructions(procedure)
            for name, procedure in self.procedures.items()
        }
        self.config = {**common.settings.config, "paradigm": self.task.paradigm, "catalogue": say.entries}
        self.config |= self._as_stored(common, None)
        if arms:
            self.config["arms"] = {name: self._as_stored(arm, name) for name, arm in arms.items()}
        if stored and (changes := self._changes(stored | {"serve": _FORMERLY | before})):
            raise InputError(
                f"{path} was started with other settings: {'; '.join(changes[:5])}. "
                "Give the same ones to carry on, or another --output for a new study."
            )

    @property
    def completion_code(self) -> str | None:
        """The same for everyone, if it is set or if Prolific's link holds one."""
        return self.settings.completion_code or self._linked_code

    @property
    def _linked_code(self) -> str | None:
        return parse_qs(urlsplit(self.settings.return_url or "").query).get("cc", [None])[0]

    def remarks(self) -> Iterator[str]:
        """What the researcher should know before anyone plays."""
        if (linked := self._linked_code) not in (None, self.completion_code):
            yield f"Participants get the code {self.completion_code}, but serve.return_url has {linked}."
        labels = () if isinstance(self.pictured, int) or not self.pictures else self.pictured
        if plain := [label for label in labels if label not in self.pictures]:
            yield f"serve.pictures has no picture for {listed(plain)}."
        yield from dict.fromkeys(one for procedure in self.procedures.values() for one in procedure.remarks())

    def arm_of(self, session: int) -> str | None:
        """Permuted blocks: each run of as many sessions as there are arms has every arm once."""
        block, place = divmod(session, len(names := list(self.procedures)))
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(block,)))
        return names[rng.permutation(len(names))[place]]

    def describe(self, arm: str | None) -> Json:
        """It leaves out the arm's name, which participants are not to know."""
        procedure = self.procedures[arm]
        return procedure.describe() | {
            "task": procedure.name,
            "title": self.title,
            "consent": self.consent,
            "instructions": self.instructions[arm],
            "texts": self.catalogue.entries,
            "may_end_early": procedure.settings.precision is not None,
        }

    def _instructions(self, procedure: Procedure) -> str:
        opening, *items = (*procedure.rules(self.catalogue), self.catalogue("no_notes"))
        return "\n".join(
            [f"# {self.catalogue('how_to_play')}", "", opening, "", *(f"- {one}" for one in items)]
        )

    def _as_stored(self, arm: Arm, name: str | None) -> Json:
        """Texts and digests stand in place of files, which may move."""
        serve = asdict(arm.settings.serve) | {
            "title": self.title,
            "consent": self.consent,
            "instructions": self.instructions.get(name),
            "shuffle": arm.settings.serve.shuffle is not False,
            "texts": self.catalogue.own,
            "pictures": {
                label: hashlib.sha256(url.encode()).hexdigest() for label, url in self.pictures.items()
            },
            "arms": None if None in self.procedures else list(self.procedures),
        }
        if procedure := self.procedures.get(name):
            serve |= {"rounds": procedure.rounds, "practice": procedure.practice}
        dealing = {key: arm.settings.config[key] for key in ("env", "delays")}
        return dealing | {"serve": serve, "assistant_sha256": arm.digest}

    def _changes(self, stored: Json) -> list[str]:
        if stored["serve"]["arms"] != self.config["serve"]["arms"]:
            return [f"serve.arms was {stored['serve']['arms']!r}"]
        return changed_keys(stored, self.config, _SHAPE_A_STUDY) or [
            f"in the arm {name}, {change}"
            for name, arm in stored.get("arms", {}).items()
            for change in changed_keys(arm, self.config["arms"][name], _SHAPE_A_STUDY)
        ]


def _text(path: str | None) -> str | None:
    return None if path is None else read_text(Path(path), MAX_TEXT_BYTES)[0]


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
