"""Every word that a participant sees. `languages/en.yaml` lists the entries."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from crtool.core.errors import InputError, unknown_key
from crtool.io.files import read_text

LANGUAGES = Path(__file__).with_name("languages")
MAX_TEXT_BYTES = 100_000
_PLACEHOLDER = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class Catalogue:
    entries: Mapping[str, str]
    own: Mapping[str, str]  # those of the entries that the researcher replaced

    def __call__(self, key: str, **values: object) -> str:
        return _PLACEHOLDER.sub(lambda found: str(values[found[1]]), self.entries[key])


def load_catalogue(language: str, texts: Any) -> Catalogue:
    """A shipped language, with the entries of `serve.texts` in place of its own."""
    if language not in (shipped := sorted(path.stem for path in LANGUAGES.glob("*.yaml"))):
        raise InputError(
            f"serve.language must be {' or '.join(shipped)}, not {language!r}. For another, translate a copy "
            f"of {LANGUAGES / 'en.yaml'}, and name it in serve.texts."
        )
    entries = _read(LANGUAGES / f"{language}.yaml")
    own = _read(Path(texts)) if isinstance(texts, str) else {} if texts is None else texts
    if not isinstance(own, Mapping):
        raise InputError(f"serve.texts must be a YAML file or a mapping, such as {{start: Go}}, not {own!r}.")
    for key, text in own.items():
        if key not in entries:
            raise unknown_key(f"serve.texts.{key}", entries)
        if not str(text).strip():
            raise InputError(f"serve.texts.{key} is blank. Leave it out to keep the shipped entry.")
        if type(text) not in (str, int):
            raise InputError(f"serve.texts.{key} must be text, not {text!r}. Put it in quotes.")
        allowed = _PLACEHOLDER.findall(entries[key])
        if unknown := [name for name in _PLACEHOLDER.findall(str(text)) if name not in allowed]:
            known = ", ".join(f"{{{name}}}" for name in allowed) or "none"
            raise InputError(f"serve.texts.{key} has the placeholder {{{unknown[0]}}}. It may have: {known}.")
    own = {key: str(own[key]) for key in sorted(own)}
    if own.get("direction", "ltr") not in ("ltr", "rtl"):
        raise InputError(f"serve.texts.direction must be ltr or rtl, not {own['direction']!r}.")
    return Catalogue(entries | own, own)


class _Loader(yaml.BaseLoader):
    """Every value is text, so that the Norwegian `no` is not false; and no entry hides an earlier one."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise yaml.YAMLError(f"{twice[0]} is given twice.")
        return super().construct_mapping(node, deep)


def _read(path: Path) -> dict[str, Any]:
    try:
        entries = yaml.load(read_text(path, MAX_TEXT_BYTES)[0], _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        advice = "Put an entry in quotes if it starts with { or holds a colon."
        raise InputError(f"{path} is not valid YAML. {advice}\n{error}") from error
    if not isinstance(entries, dict):
        raise InputError(f"{path} must have a line such as `start: Go` for each entry.")
    return entries
