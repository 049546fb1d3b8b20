"""Which files a folder or a pattern stands for, and whom a file's name stands for."""

import codecs
import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, takewhile
from pathlib import Path

from crtool.core.errors import InputError
from crtool.io.tables.columns import Part, natural
from crtool.io.tables.formats import SUFFIXES, bare, refuse_unread_format

MAX_FILES = 20_000
_MAX_SEEN = 500_000  # files of any kind under a folder
_HDF5_MARK = b"\x89HDF"
_BIDS_RECORD = re.compile(r"sub-[^_]+_.*(events|beh)\.tsv")
_BIDS_SUBJECT = re.compile(r"sub-[^_.]+")
_JATOS_RESULT = re.compile(r"study[_-]result[_-][0-9]+")
_NO_SUFFIX = re.compile(r"[^.]+(\.[0-9]+)?")
_ABOUT_THE_FOLDER = re.compile(r"(?i)readme|licen[cs]e|copying|changes|changelog|authors|makefile|dockerfile")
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
            if any(_is_no_data(one) for one in (match, *match.parents) if one.name not in path.parts):
                continue
            if not match.is_dir():
                yield match
            elif "**" not in str(path):
                yield from _tables_under(match)


def _is_no_data(path: Path) -> bool:
    """BIDS's folders of copies, and JATOS's list of its results. They are read only if they are named."""
    if path.name in ("derivatives", "sourcedata"):
        return path.with_name("dataset_description.json").exists()
    return path.name == "metadata.json" and any(
        _JATOS_RESULT.match(one.name) for one in path.parent.iterdir()
    )


def _tables_under(root: Path) -> list[Path]:
    """Of a BIDS data set, only the participants' events."""

    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error

    def is_wanted(path: Path) -> bool:
        return not (path.name.startswith((".", "~$", "__MACOSX")) or _is_no_data(path))

    files: list[Path] = []
    for folder, folders, names in os.walk(root, onerror=refuse):
        ours = ("runs", "sweeps") if Path(folder).name == "outputs" else ()  # crtool's own results
        folders[:] = [name for name in folders if name not in ours and is_wanted(Path(folder, name))]
        files += filter(is_wanted, (Path(folder, name) for name in names))
        if len(files) > _MAX_SEEN:
            raise InputError(f"{root} holds over {_MAX_SEEN:,} files. Give a folder further in.")
    if records := [file for file in files if _BIDS_RECORD.fullmatch(bare(file).name)]:
        return records
    tables = [file for file in files if bare(file).suffix.lower() in SUFFIXES]
    if tables:
        return tables + [file for file in files if _NO_SUFFIX.fullmatch(file.name) and _may_be_text(file)]
    for file in sorted(files):
        refuse_unread_format(file)
    return list(filter(_may_be_text, files))


def _may_be_text(path: Path) -> bool:
    if _ABOUT_THE_FOLDER.fullmatch(path.stem) or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(1024)
    return b"\0" not in start or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def bids_participants(files: Sequence[Path]) -> Path | None:
    """The `participants.tsv` of the BIDS data set that holds all these files, if any does."""
    if not files or not all(_BIDS_RECORD.fullmatch(bare(file).name) for file in files):
        return None
    shared = Path(os.path.commonpath([file.absolute().parent for file in files]))
    tables = (folder / "participants.tsv" for folder in (shared, *shared.parents[:3]))
    found = next(filter(Path.is_file, tables), None)
    return found and (found.relative_to(Path.cwd()) if found.is_relative_to(Path.cwd()) else found)


def parts_of(paths: Sequence[Path], pattern: str | None) -> list[Part]:
    """What each file's path says of whose it is. Where the names tell nobody apart, the folders do."""
    if pattern is not None:
        matches = (list(re.finditer(pattern, path.as_posix()))[-1:] for path in paths)
        names = (found[0][min(1, found[0].re.groups)] if found else None for found in matches)
        return [
            Part(str(path), name, is_one_participant=bool(name))
            for path, name in zip(paths, names, strict=True)
        ]
    folders = [path.absolute().parent.parts for path in paths]
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))))
    all_alike = len({bare(path).stem for path in paths}) == 1

    def named(path: Path, folder: tuple[str, ...]) -> Part:
        if known := _BIDS_SUBJECT.match(path.name) or _JATOS_RESULT.search(path.as_posix()):
            return Part(str(path), known[0], is_one_participant=True)
        if folder[shared:] and (all_alike or _NAMES_NOBODY.fullmatch(bare(path).stem)):
            return Part(str(path), "/".join(folder[shared:]))
        return Part(str(path), bare(path).stem)

    return list(map(named, paths, folders))
