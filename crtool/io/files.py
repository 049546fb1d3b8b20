"""Reading and writing bytes so that no file is ever left half written."""

import codecs
import errno
import json
import math
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from crtool.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GUESSED_ENCODING = "cp1252"


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole. Until then `path` is untouched."""
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            yield file
            file.flush()
            _sync(file)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _sync(file: BinaryIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # some clusters' file systems
            raise


def write_obstacle(folder: Path) -> str | None:
    """Why no file can be made in a folder, which need not exist yet. Only trying shows it on every system."""
    nearest = next(one for one in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(one))
    probe = nearest / f".{secrets.token_hex(4)}.partial"
    try:
        with probe.open("xb") as file:
            file.write(b"\0")
    except OSError as error:
        return error.strerror or str(error)
    finally:
        with suppress(OSError):
            probe.unlink()
    return None


def in_words(error: Exception) -> str:
    """A failed write has no path, so for a full disk the places that libraries write to are tried."""
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    place = error.filename
    if place is None and error.errno in (errno.ENOSPC, errno.EDQUOT):
        usual = (Path.cwd(), Path(tempfile.gettempdir()), Path(__file__).parent, Path.home())
        place = next((folder for folder in usual if write_obstacle(folder) == error.strerror), None)
    return f"{error.strerror}." if place is None else f"{place}: {error.strerror}."


def check_readable(path: Path, max_bytes: int) -> None:
    if not path.is_file():
        raise InputError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
    if (size := path.stat().st_size) > max_bytes:
        raise InputError(f"{path} has {size:,} bytes; the limit is {max_bytes:,}.")
    if size == 0:
        raise InputError(f"{path} is empty.")


def read_text(path: Path, max_bytes: int, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding: the given one, or what the bytes show, or else GUESSED_ENCODING."""
    check_readable(path, max_bytes)
    return decoded(path, path.read_bytes(), encoding)


def decoded(path: Path, raw: bytes, encoding: str | None) -> tuple[str, str]:
    for candidate in [encoding] if encoding else _candidates(raw):
        try:
            text = raw.decode(candidate)
        except LookupError as error:
            raise InputError(f"data.encoding={encoding} is no text encoding. Try utf-8 or cp1252.") from error
        except UnicodeError:
            continue
        if "\0" in text:
            raise InputError(f"{path} is not a text file.")
        return text.lstrip("\ufeff"), candidate
    raise InputError(f"{path} is not {candidate} text. Save it as UTF-8, or for a table set data.encoding.")


def _candidates(raw: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return [encoding]
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 8:  # UTF-16 without a mark: every other byte is zero
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return ["utf-8", GUESSED_ENCODING]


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
