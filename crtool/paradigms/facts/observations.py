"""A Gymnasium observation as a record or a table keeps it, and back."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

_ARRAYS = (spaces.Box, spaces.MultiBinary, spaces.MultiDiscrete)


def kept(space: spaces.Space[Any], observation: Any) -> Any:
    """A copy, as an environment may reuse its array. Numbers stay numbers, and the rest becomes JSON."""
    if isinstance(space, (spaces.Discrete, *_ARRAYS)):
        return np.array(observation)
    return as_text(observation).encode()


def as_text(observation: Any) -> str:
    if isinstance(observation, bytes):
        return observation.decode()
    return json.dumps(observation, default=lambda value: value.tolist(), separators=(",", ":"))


def restored(space: spaces.Space[Any], observation: Any) -> Any:
    """As the environment gives it, from that or from what was kept. It raises ValueError if it is none."""
    try:
        if isinstance(observation, bytes) or (
            isinstance(observation, str) and not isinstance(space, spaces.Text)
        ):
            observation = json.loads(observation)
        if space.contains(typed := _typed(space, observation)):
            return typed
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        pass
    shown = observation.decode(errors="replace") if isinstance(observation, bytes) else observation
    raise ValueError(
        f"{str(shown)[:60]!r} is no observation of this task, whose space is {str(space)[:100]}."
    )


def _typed(space: spaces.Space[Any], value: Any) -> Any:
    if isinstance(space, spaces.Dict) and isinstance(value, Mapping):
        return {key: _typed(space[key], one) for key, one in value.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_typed(*pair) for pair in zip(space.spaces, value, strict=True))
    if not isinstance(space, (spaces.Discrete, *_ARRAYS)):
        return value
    numbers = np.asarray(value).astype(space.dtype)
    if numbers.dtype.kind != "f" and (numbers != np.asarray(value)).any():
        raise ValueError
    return int(numbers.reshape(())) if isinstance(space, spaces.Discrete) else numbers
