"""Results of any kind, fresh or loaded: one table of how each kind is stored and summarised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from crtool.core.errors import InputError
from crtool.core.records import Record, Row
from crtool.io import hdf5
from crtool.io.hdf5 import (
    assistant_file,
    comparison_file,
    policy_file,
    posterior_file,
    power_file,
    recovery_file,
    trajectory_file,
)
from crtool.report import fit_summary, summaries

ANIMATION = "episode"


PICTURES = (".png", ".svg", ".pdf")


class Kind(NamedTuple):
    storage: Any  # the module with its KIND, load and save
    contents: type
    rows: Callable[[Any], list[Row]]  # its tidy table
    summary: Callable[[Any], dict[str, Any]]  # what its command's JSON holds


KINDS = {
    kind.storage.KIND: kind
    for kind in (
        Kind(policy_file, policy_file.PolicyFile, summaries.policy_rows, summaries.policy_summary),
        Kind(
            trajectory_file,
            trajectory_file.TrajectoryFile,
            summaries.trajectory_rows,
            summaries.trajectory_summary,
        ),
        Kind(posterior_file, posterior_file.PosteriorFile, fit_summary.rows, fit_summary.summary),
        Kind(power_file, power_file.PowerFile, summaries.power_rows, summaries.power_summary),
        Kind(recovery_file, recovery_file.RecoveryFile, summaries.recovery_rows, summaries.recovery_summary),
        Kind(
            comparison_file,
            comparison_file.ComparisonFile,
            summaries.comparison_rows,
            summaries.comparison_summary,
        ),
        Kind(
            assistant_file,
            assistant_file.AssistantFile,
            summaries.assistant_rows,
            summaries.assistant_summary,
        ),
    )
}


@dataclass(frozen=True)
class Results:
    """Files of one kind."""

    kind: str
    paths: list[Path]
    files: list[Any]
    swept: list[Row]  # for each file, the overrides in which they differ; its path if those do not tell
    sources: Sequence[Path] = ()  # the data of a fresh result

    @classmethod
    def of(cls, file: Any) -> "Results":
        return cls(
            next(name for name, kind in KINDS.items() if isinstance(file, kind.contents)), [], [file], [{}]
        )

    @classmethod
    def load(cls, paths: Sequence[Path]) -> "Results":
        kinds, files = zip(*map(load_any, paths), strict=True)
        if len(set(kinds)) > 1:
            raise InputError(
                f"Give files of one kind, not of different kinds ({', '.join(sorted(set(kinds)))})."
            )
        swept = swept_keys(
            [listed if isinstance(listed := file.config.get("overrides"), list) else [] for file in files]
        )
        if len({tuple(keys.values()) for keys in swept}) < len(paths):
            swept = [keys | {"file": str(path)} for keys, path in zip(swept, paths, strict=True)]
        return cls(kinds[0], list(paths), list(files), swept)

    def rows(self) -> list[Row]:
        pairs = zip(self.swept, self.files, strict=True)
        return [keys | row for keys, file in pairs for row in KINDS[self.kind].rows(file)]

    def summary(self) -> dict[str, Any]:
        return KINDS[self.kind].summary(self.only())

    def named(self, ignore: str = "") -> list[tuple[str, Any]]:
        """Each file with a name for a legend, which is empty if there is nothing to tell apart."""
        names = [
            ", ".join(f"{key}={value}" for key, value in keys.items() if value is not None and key != ignore)
            for keys in self.swept
        ]
        return [
            (name or ("defaults" if any(names) else ""), file)
            for name, file in zip(names, self.files, strict=True)
        ]

    def only(self) -> Any:
        if len(self.files) > 1:
            raise InputError(
                "This is made from one file. Give a single file, or ask for another figure or for a table."
            )
        return self.files[0]


def load_any(path: Path) -> tuple[str, Any]:
    """A file's kind, and its contents."""
    with hdf5.reading(path) as file:
        if (kind := file.kind) not in KINDS:
            raise InputError(f"this file's kind is {kind!r}, which is none of {', '.join(KINDS)}.")
    return kind, KINDS[kind].storage.load(path)


def swept_keys(overrides: Sequence[Sequence[str]]) -> list[Row]:
    """For each job, the keys whose values differ among the jobs."""
    settings = [
        {key.lstrip("+"): value for key, _, value in (str(one).partition("=") for one in mine)}
        for mine in overrides
    ]
    keys = [
        key
        for key in dict.fromkeys(key for mine in settings for key in mine)
        if len({mine.get(key) for mine in settings}) > 1
    ]
    return [{key: mine.get(key) for key in keys} for mine in settings]


@dataclass(frozen=True)
class Choices:
    """What the user chose to draw."""

    participant: str | None = None
    steps: str | None = None
    episode: int | None = None
    main_parameter_only: bool = False  # in the figures of groups and effects


def chosen_participant(record: Record, choices: Choices, default: int = 0) -> int:
    if choices.participant is not None and choices.participant not in record.participants:
        raise InputError(
            f"There is no participant {choices.participant!r}. "
            f"The first are {', '.join(record.participants[:10])}."
        )
    index = default if choices.participant is None else record.participants.index(choices.participant)
    if not record.lengths[index]:
        raise InputError(f"Participant {record.participants[index]!r} has nothing to draw.")
    return index


class Drawing(NamedTuple):
    """A figure of some kind of file."""

    draw: Callable[[Results, Choices], Any]  # it gives a figure, or an animation's frames
    suits: Callable[[Any], Any] = lambda file: True  # whether a file has the data for it
    of_one_file: bool = False
    leads: bool = False  # it is the default wherever it suits
    caption: str = ""  # for a report, unless the figure replaces a common one


def has_check(file: posterior_file.PosteriorFile) -> bool:
    return bool(file.predicted and file.data.scored.any())
