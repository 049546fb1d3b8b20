"""A file's bytes once unpacked, of which no more than the limit are ever made."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from crtool.core.errors import InputError
from crtool.io.files import check_readable
from crtool.io.tables.sheets import MAX_FILE_BYTES

PACKED = (".gz", ".bz2", ".xz", ".zip", ".jrzip")
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(path: Path) -> tuple[bytes, str]:
    """With the suffix of what was packed."""
    check_readable(path, MAX_FILE_BYTES)
    raw, suffix = path.read_bytes(), path.suffix.lower()
    opener = next((opener for mark, opener in _OPENERS.items() if re.match(mark, raw)), None)
    inner = Path(path.stem).suffix.lower() if suffix in PACKED else suffix
    try:
        if opener is not None:
            with opener(io.BytesIO(raw)) as file:
                raw = file.read(MAX_FILE_BYTES + 1)
        elif suffix.endswith("zip"):
            raw, inner = _only_member(path, raw)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, and cannot be unpacked: {error}.") from error
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path} unpacks to over {MAX_FILE_BYTES:,} bytes, the limit.")
    if not raw:
        raise InputError(f"{path} is empty.")
    return raw, inner


def _only_member(path: Path, raw: bytes) -> tuple[bytes, str]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = [one for one in archive.infolist() if not one.filename.startswith("__MACOSX")]
        members = [one for one in members if not one.filename.endswith("/")]
        if len(members) != 1:
            raise InputError(f"{path} holds {len(members):,} files. Unzip it, and give the folder.")
        if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others have no bound
            raise InputError(f"{path} is packed in an unusual way. Unzip it, and give the file.")
        with archive.open(members[0]) as file:
            return file.read(MAX_FILE_BYTES + 1), Path(members[0].filename).suffix.lower()
