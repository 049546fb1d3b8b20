"""From a word of the command line to an override that Hydra reads as it was meant.

Hydra's grammar has no room for brackets, accents and the like in a bare word, and it reads 007 as 7.
Headers and labels are full of both, and the shell has already taken off one layer of quotes.
"""

import json
import re
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from crtool.core.errors import InputError

_HOLDS_TEXT = re.compile(
    r"(data\.(columns|labels|keep|missing|participant\w*|header|sheet)|env\.options|serve\.texts)(\..*)?"
)
_IS_ONE_TEXT = re.compile(r"serve\.(title|completion_code|return_url|texts\..+)")  # a comma is no sweep here
_PATTERN = "data.participant_pattern"
_PLAIN = re.compile(r"0|-?[1-9][0-9]*|(?!(?i:true|false|null|inf|nan)\Z)[A-Za-z_][\w .\-]*", re.ASCII)
_QUOTED = re.compile(r"""\s*("(\\.|[^"\\])*"|'(\\.|[^'\\])*')\s*""")
_CALL = re.compile(r"\s*(bool|choice|extend_list|float|glob|int|json_str|range|shuffle|sort|str|tag)\(")
_ESCAPE = re.compile(r"\\([()\[\]{}:=, \t])")
_BARE = re.compile(r"[\w-]([\w .+/#?%-]|\([\w .]*\)|\[[\w .]*\])*(?<! )")
_MAX_DEPTH = 10


class _Word(NamedTuple):
    typed: str
    in_list: bool
    escapes: bool  # its backslashes are Hydra's escapes, and no part of the text


def quoted(override: str) -> str:
    """What Hydra accepts keeps its meaning, except that headers and labels stay the text typed."""
    key, equals, value = override.partition("=")
    if not equals or key.startswith("-") or not value.strip() or _PLAIN.fullmatch(value):
        return override
    name = key.lstrip("+~")
    # One backslash that can be no escape shows that none is, as in a Windows path.
    escapes = name != _PATTERN and "\\" not in _ESCAPE.sub("", value)
    is_pattern = name == _PATTERN and not _QUOTED.match(value)
    if is_pattern or _IS_ONE_TEXT.fullmatch(name):
        word = _Word(value if is_pattern else value.strip(), in_list=False, escapes=escapes)
        return override if _is_null(word) else f"{key}={in_quotes(_text_of(word))}"
    is_text = bool(_HOLDS_TEXT.fullmatch(name))
    if _depth(value) > _MAX_DEPTH:
        raise InputError(f"The value of {key} is nested more than {_MAX_DEPTH} deep.")
    if not is_text and escapes and _parsed(value) is not None:
        return override
    swept, _ = _Scanner(value, escapes).items(0, "")
    if not is_text and any(isinstance(item, _Word) and _is_broken_code(item) for item in swept):
        return override  # Hydra says what is wrong with it
    return f"{key}={','.join(_written(item, is_text) for item in swept)}"


def override_for(key: str, value: Any) -> str:
    """The word to type so that `quoted` gives this value. It has quotes only where it needs them."""

    def typed(item: Any) -> str:
        if isinstance(item, dict):
            return f"{{{','.join(f'{word(name)}:{typed(one)}' for name, one in item.items())}}}"
        if isinstance(item, list):
            return f"[{','.join(map(typed, item))}]"
        if not isinstance(item, str):
            return json.dumps(item)
        return word(re.sub(r"(\\*)\$\{", r"\1\1\\${", item))  # OmegaConf interpolates values, but not keys

    def word(text: str) -> str:
        is_bare = _BARE.fullmatch(text) and text.lower() != "null" and not _CALL.match(text)
        return text if is_bare else in_quotes(text)

    return f"{key}={typed(value)}"


def _depth(value: str) -> int:
    depth = deepest = 0
    for character in value:
        depth = max(0, depth + (character in "([{") - (character in ")]}"))
        deepest = max(deepest, depth)
    return deepest


def _parsed(value: str) -> Any:
    try:
        return OverridesParser.create().parse_overrides([f"key={value}"])[0]
    except HydraException:
        return None


class _Scanner:
    """Hydra's lists and mappings, with anything at all as a word. Methods give a value and where it ends."""

    def __init__(self, text: str, escapes: bool) -> None:
        self._text, self._escapes = text, escapes

    def items(self, start: int, closer: str) -> tuple[Any, int]:
        """Up to the closer; None if the text is no such list or mapping."""
        items: list[Any] = []
        at = self._skip(start)
        more = not (closer and self._text.startswith(closer, at))
        while more:
            if closer == "}":
                key, at = self._word(at, ":,}")
                if not self._text.startswith(":", at):
                    return None, at
                item, at = self._value(at + 1, closer)
                items.append((key, item))
            else:
                item, at = self._value(at, closer)
                items.append(item)
            at += (more := self._text.startswith(",", at))
        if not self._text.startswith(closer, at):
            return None, at
        return dict(items) if closer == "}" else items, at + len(closer)

    def _value(self, start: int, closer: str) -> tuple[Any, int]:
        start = self._skip(start)
        if inner := {"[": "]", "{": "}"}.get(self._text[start : start + 1]):
            container, end = self.items(start + 1, inner)
            if container is not None and self._text[(end := self._skip(end)) : end + 1] in "," + closer:
                return container, end
        return self._word(start, "," + closer)

    def _word(self, start: int, stops: str) -> tuple[_Word, int]:
        text, in_list = self._text, "]" in stops
        if (match := _QUOTED.match(text, start)) and text[match.end() : match.end() + 1] in stops:
            return _Word(match[1], in_list, self._escapes), match.end()
        end, depth = start, 0
        while end < len(text) and (depth or text[end] not in stops):
            depth = max(0, depth + (text[end] in "([{") - (text[end] in ")]}"))
            end += 2 if self._escapes and _ESCAPE.match(text, end) else 1
        typed = text[start:end].lstrip()
        return _Word(typed if typed.endswith("\\ ") else typed.rstrip(), in_list, self._escapes), end

    def _skip(self, start: int) -> int:
        return len(self._text) - len(self._text[start:].lstrip())


def _written(item: Any, is_text: bool) -> str:
    if isinstance(item, list):
        return f"[{','.join(_written(one, is_text) for one in item)}]"
    if isinstance(item, dict):
        if all(_PLAIN.fullmatch(key.typed) for key in item):
            return f"{{{','.join(f'{key.typed}:{_written(one, is_text)}' for key, one in item.items())}}}"
        # Hydra has no quotes for a key, so OmegaConf is handed the whole mapping as YAML.
        return in_quotes(f"${{oc.create:{in_quotes(_as_yaml(item))}}}", '"')
    is_setting = not is_text and (item.escapes or "\\" not in item.typed)
    is_code = is_setting or _CALL.match(item.typed) or _QUOTED.fullmatch(item.typed) or _is_null(item)
    if _PLAIN.fullmatch(item.typed) or (is_code and item.typed and _parsed(item.typed) is not None):
        return str(item.typed)
    return in_quotes(_text_of(item))


def _is_broken_code(word: _Word) -> bool:
    return bool(word.typed.startswith(("[", "{")) or _CALL.match(word.typed))


def _is_null(word: _Word) -> bool:
    return word.typed.lower() == "null" and not word.in_list


def _text_of(word: _Word) -> str:
    if _QUOTED.fullmatch(word.typed) and (parsed := _parsed(word.typed)) is not None:
        return str(parsed.value())
    return _ESCAPE.sub(r"\1", word.typed) if word.escapes and "${" not in word.typed else word.typed


def _as_yaml(item: Any) -> str:
    if isinstance(item, list):
        return f"[{', '.join(map(_as_yaml, item))}]"
    if isinstance(item, dict):
        pairs = (f"{_as_yaml(key._replace(in_list=True))}: {_as_yaml(one)}" for key, one in item.items())
        return f"{{{', '.join(pairs)}}}"
    if _is_null(item):
        return "null"
    # By their numbers, these mean nothing to the two grammars that the YAML passes through.
    marks = (
        one if one.isprintable() and one not in "'\"\\$" else f"\\U{ord(one):08x}" for one in _text_of(item)
    )
    return f'"{"".join(marks)}"'


def in_quotes(text: str, mark: str = "'") -> str:
    """For Hydra and OmegaConf alike, backslashes are special only before the closing mark."""
    escaped = re.sub(rf"(\\*)({mark}|\Z)", lambda found: found[1] * 2 + "\\" * len(found[2]) + found[2], text)
    return mark + escaped + mark
