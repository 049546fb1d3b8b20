"""Which files a folder or a pattern stands for, and whom a file's name stands for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, takewhile
from pathlib import Path

from crtool.core.errors import InputError
from crtool.io.tables.columns import natural
from crtool.io.tables.formats import SUFFIXES, bare, refuse_unread_format

MAX_FILES = 20_000
_MAX_SEEN = 500_000  # files of any kind under a folder
_HDF5_MARK = b"\x89HDF"
_BIDS_RECORD = re.compile(r"sub-[^_]+_.*(events|beh)\.tsv")
_BIDS_SUBJECT = re.compile(r"sub-[^_.]+")
_JATOS_RESULT = re.compile(r"study[_-]result[_-][0-9]+")
_NAMES_NOBODY = re.compile(
    r"(?i)(data|results?|trials?|log|events|run|block|ses|session|day|part)[\W_]*[0-9]*"
)


def is_table(path: Path) -> bool:
    """Whether a file is to be read as participants' table, and not as one of crtool's own files."""
    if path.suffix.lower() in (".h5", ".hdf5"):
        return False
    if bare(path).suffix.lower() in SUFFIXES or not path.is_file():
        return True
    with path.open("rb") as file:
        return file.read(len(_HDF5_MARK)) != _HDF5_MARK


def expand(paths: Iterable[Path | str]) -> list[Path]:
    """The files that these files, folders and patterns stand for, each once."""
    found: dict[str, Path] = {}
    for given in paths:
        path = Path(os.path.expanduser(given))  # noqa: PTH111 (Path's raises for a name such as ~old.csv)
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
        yield from _tables_under(path)
    elif path.exists() or not re.search(r"[*?\[]", str(path)):
        yield path
    else:
        for match in map(Path, glob.iglob(str(path), recursive=True)):  # noqa: PTH207 (it may be absolute)
            if not match.is_dir():
                yield match
            elif "**" not in str(path):
                yield from _tables_under(match)


def _tables_under(root: Path) -> list[Path]:
    """Of a BIDS data set, only the participants' events."""

    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error

    files: list[Path] = []
    for folder, folders, names in os.walk(root, onerror=refuse):
        copies = ("derivatives", "sourcedata") if "dataset_description.json" in names else ()
        ours = ("runs", "sweeps") if Path(folder).name == "outputs" else ()  # crtool's own results
        folders[:] = [
            name for name in folders if not name.startswith((".", "__MACOSX", *copies)) and name not in ours
        ]
        files += [Path(folder, name) for name in names if not name.startswith((".", "~$"))]
        if len(files) > _MAX_SEEN:
            raise InputError(f"{root} holds over {_MAX_SEEN:,} files. Give a folder further in.")
    tables = [file for file in files if bare(file).suffix.lower() in SUFFIXES]
    for file in () if tables else sorted(files):
        refuse_unread_format(file)
    return [file for file in tables if _BIDS_RECORD.fullmatch(bare(file).name)] or tables


def participants_of(paths: Sequence[Path], pattern: str | None) -> list[str | None]:
    """What each file's path says of whose it is. Where the names tell nobody apart, the folders do."""
    if pattern is not None:
        matches = (list(re.finditer(pattern, path.as_posix()))[-1:] for path in paths)
        return [found[0][min(1, found[0].re.groups)] if found else None for found in matches]
    folders = [path.absolute().parent.parts for path in paths]
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))))
    all_alike = len({bare(path).stem for path in paths}) == 1

    def named(path: Path, folder: tuple[str, ...]) -> str:
        if known := _BIDS_SUBJECT.match(path.name) or _JATOS_RESULT.search(path.as_posix()):
            return known[0]
        if folder[shared:] and (all_alike or _NAMES_NOBODY.fullmatch(bare(path).stem)):
            return "/".join(folder[shared:])
        return bare(path).stem

    return list(map(named, paths, folders))
