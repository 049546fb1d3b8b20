"""A file of config keys, which `inspect --output` writes and `--config` reads. No shell comes between."""

import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from crtool.config.quoting import override_for
from crtool.core.errors import InputError
from crtool.io.files import read_text, replacing

SUFFIXES = (".yaml", ".yml")
OPEN = "???"
_DATA, _PATH_KEYS = "trajectory", ("data.participants", "env.path")
_MAX_BYTES, _MAX_DEPTH = 1_000_000, 10
_HEADING = (
    "# For `crtool infer --config` and `crtool compare --config`. Paths start from this file's folder.\n"
)


def write_study(
    path: Path,
    sources: Sequence[Path],
    keys: Mapping[str, Any],
    unknown: Mapping[str, str],
    checks: Sequence[str],
) -> None:
    """Each `unknown` key is left open, under its question."""

    def from_here(source: Path | str) -> str:
        source = os.path.expanduser(source)  # noqa: PTH111
        is_absolute = Path(source).is_absolute()
        return source if is_absolute else Path(os.path.relpath(source, path.parent.resolve())).as_posix()

    def comment(text: str) -> str:
        printable = "".join(one if one.isprintable() else " " for one in text)
        return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 108))

    values: dict[str, Any] = {_DATA: list(map(from_here, sources))}
    values |= {key: from_here(value) if key in _PATH_KEYS else value for key, value in keys.items()}
    text = _HEADING + "".join(comment(f"Check: {check}") for check in checks)
    text += yaml.safe_dump(values, allow_unicode=True, sort_keys=False, default_flow_style=None, width=110)
    text += "".join(f"{comment(f'Say {what}.')}{key}: {OPEN}\n" for key, what in unknown.items())
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def read_study(path: Path, typed: Sequence[str]) -> tuple[list[Path], list[str]]:
    """The data that it names, and an override for each of its keys that is not among the `typed` ones."""
    keys, given = _keys_in(path), {word.lstrip("+~").partition("=")[0] for word in typed}
    sources = keys.pop(_DATA, None) or []
    keys = {key: value for key, value in keys.items() if key not in given}
    if unset := [key for key, value in keys.items() if value == OPEN]:
        raise InputError(f"{path} leaves {', '.join(unset)} open. Put a value in place of each {OPEN}.")

    def from_there(key: str, source: Any) -> Path:
        if not isinstance(source, str):
            raise InputError(f"In {path}, {key} must be a path, not {source!r}.")
        return path.parent / os.path.expanduser(source)  # noqa: PTH111

    keys |= {key: str(from_there(key, keys[key])) for key in _PATH_KEYS if keys.get(key) is not None}
    paths = [from_there(_DATA, one) for one in (sources if isinstance(sources, list) else [sources])]
    return paths, [override_for(key, value) for key, value in keys.items()]


def _keys_in(path: Path) -> dict[str, Any]:
    """A group's keys may be nested under it, where `name` is its choice."""
    try:
        root = yaml.compose(read_text(path, _MAX_BYTES)[0], yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from error
    if not isinstance(root, yaml.MappingNode):
        raise InputError(
            f"{path} must hold config keys, one to a line, as `crtool inspect --output` writes them."
        )
    keys: dict[str, Any] = {}
    for group, value in _value_of(path, root, set()).items():
        is_group = isinstance(value, dict) and "." not in group and group != _DATA
        for name, one in value.items() if is_group else [("name", value)]:
            key = group if name == "name" else f"{group}.{name}"
            if key in keys or not re.fullmatch(r"\w[\w./-]*", key, re.ASCII):
                raise InputError(f"In {path}, {key!r} is {'set twice' if key in keys else 'no config key'}.")
            keys[key] = one
    return keys


def _value_of(path: Path, node: yaml.Node, met: set[int], depth: int = 0) -> Any:
    """Every scalar is text, as on the command line, so that `007`, `no` and `1:30` stay what they are."""
    place = f"{path}, line {node.start_mark.line + 1}"
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value in ("", "~", "null") else node.value
    if id(node) in met or depth > _MAX_DEPTH:
        raise InputError(
            f"{place}: a list or a mapping is an alias, or nested over {_MAX_DEPTH} deep. Write it out."
        )
    met.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        return [_value_of(path, item, met, depth + 1) for item in node.value]
    mapping = {}
    for key, item in node.value:
        if not isinstance(key, yaml.ScalarNode) or key.value in mapping:
            raise InputError(
                f"{path}, line {key.start_mark.line + 1}: this key is there twice, or is no text."
            )
        mapping[key.value] = _value_of(path, item, met, depth + 1)
    return mapping
