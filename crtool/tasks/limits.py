"""The largest tasks that crtool accepts. Builders check these before they allocate anything."""

from crtool.errors import InputError

MAX_STATES = 20_000
MAX_ACTIONS = 100
MAX_OBSERVATIONS = 20_000
MAX_ENTRIES = 10_000_000  # non-zero probabilities, in the transitions and in the observations each
MAX_STEP_LIMIT = 10_000
MAX_FILE_BYTES = 20_000_000


def check_limit(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"The task has {count:,} {what}; the limit is {limit:,}.")
