"""Which files a folder or a pattern stands for, and whom a file's name stands for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from crtool.data.columns import natural
from crtool.errors import InputError
from crtool.storage.formats import SUFFIXES

MAX_FILES = 20_000
_BIDS_SUBJECT = re.compile(r"sub-[^_.]+")


def is_table(path: Path) -> bool:
    """Whether a file is to be read as participants' table, and not as one of crtool's own files."""
    return path.suffix.lower() in SUFFIXES


def expand(paths: Iterable[Path | str]) -> list[Path]:
    """The files that these files, folders and patterns stand for, each once."""
    found: dict[str, Path] = {}
    for given in paths:
        path = Path(given).expanduser()
        files = list(islice(_files(path), MAX_FILES + 1))
        if not files:
            raise InputError(f"{path} holds no table." if path.is_dir() else f"No file matches {path}.")
        for file in sorted(files, key=lambda file: natural(str(file))):
            found.setdefault(os.path.realpath(file), file)
        if len(found) > MAX_FILES:
            raise InputError(f"{path} makes over {MAX_FILES:,} files, the limit.")
    return list(found.values())


def _files(path: Path) -> Iterator[Path]:
    if path.is_dir():
        for folder, folders, names in os.walk(path):
            folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
            files = (Path(folder, name) for name in names if not name.startswith((".", "~$")))
            yield from filter(is_table, files)
    elif path.exists() or not re.search(r"[*?\[]", str(path)):
        yield path
    else:
        for match in glob.iglob(str(path), recursive=True):  # noqa: PTH207 (the pattern may be absolute)
            yield from _files(Path(match))


def participants_of(paths: Sequence[Path]) -> list[str]:
    return [bids[0] if (bids := _BIDS_SUBJECT.match(path.name)) else path.stem for path in paths]
