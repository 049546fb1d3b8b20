"""`serve.arms`: each arm's config is the study's, with a few keys of its own."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from crtool.config.values import Values, dotted, merged, nested
from crtool.core.errors import InputError, check_range
from crtool.io.tables.values import BLANK, label_key

MAX_ARMS = 12
_ASSISTANT = "assistant"
_OF_SERVE = (
    *("instructions", "rounds", "practice", "seconds_per_step"),
    *("cue_seconds", "precision", "shuffle", "filler"),
)
_NAME = re.compile(r"\w[\w .+-]{0,39}(?<! )")


def assistants_of(arms: Mapping[str, Any], common: Path | None) -> dict[str, Path | None]:
    """An arm has the study's assistant, unless it names another file, or null."""
    found: dict[str, Path | None] = {}
    for name, keys in arms.items():
        own = (keys or {}).get(_ASSISTANT, common is not None)
        if not isinstance(own, str | bool | None) or (own is True and common is None):
            raise InputError(f"serve.arms.{name}.assistant must be a file, or null for none, not {own!r}.")
        found[name] = Path(own) if isinstance(own, str) else common if own else None
    if arms and common is not None and common not in found.values():
        raise InputError("No arm uses --assistant. Leave it out, or leave `assistant` out of an arm.")
    return found


def arm_values(values: Values, arms: Mapping[str, Any], dealt_by: Sequence[str]) -> dict[str, Values]:
    """`dealt_by` has the keys of `env` that may differ. A key of `serve` needs no prefix."""
    check_range("The number of serve.arms", len(arms), 2, MAX_ARMS)
    for name in arms:
        if not _NAME.fullmatch(name) or label_key(name) in BLANK:
            raise InputError(f"An arm needs a name of up to 40 letters, digits and dashes, not {name!r}.")
    if len(set(map(label_key, arms))) < len(arms):
        raise InputError("The names of serve.arms must differ by more than case and spaces.")
    allowed = ["delays", *(f"env.{key}" for key in dealt_by), *(f"serve.{key}" for key in _OF_SERVE)]
    found = dict.fromkeys(arms, values)
    for name, keys in arms.items():
        for typed, value in dotted(dict(keys or {})).items():
            if (key := f"serve.{typed}" if typed in _OF_SERVE else typed) == _ASSISTANT:
                continue
            if key not in allowed:
                known = ", ".join([_ASSISTANT, *allowed])
                raise InputError(f"The arm {name} sets {typed}. Arms may differ only in {known}.")
            found[name] = merged(found[name], nested(key.split("."), value))
    return found
