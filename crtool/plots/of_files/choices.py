"""What the user chose to draw."""

from dataclasses import dataclass

from crtool.data.logs import Log
from crtool.errors import InputError


@dataclass(frozen=True)
class Choices:
    participant: str | None = None
    steps: str | None = None
    episode: int | None = None


def chosen_participant(log: Log, choices: Choices, default: int = 0) -> int:
    if choices.participant is not None and choices.participant not in log.participants:
        raise InputError(
            f"There is no participant {choices.participant!r}. "
            f"The first are {', '.join(log.participants[:10])}."
        )
    index = default if choices.participant is None else log.participants.index(choices.participant)
    if not log.lengths[index]:
        raise InputError(f"Participant {log.participants[index]!r} has nothing to draw.")
    return index
