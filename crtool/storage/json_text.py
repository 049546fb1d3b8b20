"""Strict JSON, in which a number that is not finite becomes null."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np


def to_json(data: Any) -> str:
    return json.dumps(as_plain(data), allow_nan=False)


def as_plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
