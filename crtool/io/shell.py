"""Commands that are printed to be pasted into a shell."""

import os
import re
import shlex
import subprocess
from collections.abc import Iterable

_ACTS_IN_DOUBLE_QUOTES = re.compile(r'["$`\\!\n]')


def command_line(words: Iterable[object]) -> str:
    """Double quotes where they will do, since cmd.exe knows no others."""
    return " ".join(_quoted(str(word)) for word in words)


def _quoted(word: str) -> str:
    if shlex.quote(word) == word:
        return word
    if not _ACTS_IN_DOUBLE_QUOTES.search(word):
        return f'"{word}"'
    if os.name != "nt":
        return shlex.quote(word)
    return '"' + subprocess.list2cmdline([f" {word}"])[2:]  # the space makes it quote
