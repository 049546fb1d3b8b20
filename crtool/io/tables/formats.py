"""The tables in a file, however it was saved. Its content decides, since programs name files freely."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

from crtool.core.errors import InputError
from crtool.io.files import GUESSED_ENCODING, check_readable, decoded
from crtool.io.tables import eprime, nested
from crtool.io.tables.foreign import FORMATS, Converter
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.sheets import MAX_COLUMNS, MAX_FILE_BYTES, RowSheet, Sheet, check_size
from crtool.io.tables.xlsx import xlsx_sheets

_JSON = (".json", ".jsonl", ".ndjson")
_WORKBOOKS = (".xlsx", ".xlsm")
SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".tab", ".dat", ".iqdat", *_JSON, *_WORKBOOKS),
    *(suffix for form in FORMATS.values() for suffix in form.suffixes),
)
_NOT_READ = {
    r"\.(edat|emrg)[23]?": "an E-Prime data file. Give the .txt log beside it, or in E-DataAid choose "
    "File, Export, and tab-delimited text",
    r"\.psydat": "a PsychoPy pickle, which can run code when opened. Give the .csv beside it",
    r"\.(pkl|pickle)": "a Python pickle, which can run code when opened. Save the table with to_csv",
    r"\.(ods|numbers|xlsb)": "a kind of spreadsheet that crtool does not read. Save it as xlsx or CSV",
    r"\.(parquet|feather|arrow)": "an Arrow or Parquet file. Load it with pandas, and give crtool.fit the "
    "DataFrame or save it with to_csv",
    r"\.(jasp|omv)": "a JASP or jamovi project. Export its data as CSV",
    r"\.np[yz]": "a NumPy file. Save its columns as CSV",
    r"\.(tar|tgz|7z|rar|zst)": "an archive that crtool does not open. Unpack it, and give what it holds",
    r"\.(h5|hdf5)": "an HDF5 file. Give one of crtool's own alone, and export any other as CSV",
}
_GUESSED = "The file is not Unicode and was read as Windows-1252. If names look wrong, set data.encoding."
_UNDOUBLED = "Quotation marks inside a quoted cell are not doubled, and were read as part of its text."
_MOST_INNER_QUOTES = 20
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_LOOKS_LIKE_JSON = re.compile(r'\s*(\[\s*)*(\{\s*["}]|\[\s*[\]\[])')
PACKED = (".gz", ".bz2", ".xz", ".zip", ".jrzip")
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def bare(path: Path) -> Path:
    """Without the suffix of its compression."""
    return path.with_suffix("") if path.suffix.lower() in PACKED else path


def refuse_unread_format(path: Path) -> None:
    for pattern, advice in _NOT_READ.items():
        if re.fullmatch(pattern, bare(path).suffix.lower()):
            raise InputError(f"{path} is {advice}.")


def sheets_of(path: Path, settings: TableSettings, converter: Converter) -> Iterator[Sheet]:
    """Each way to read the file: its worksheets or variables, or its text split by each delimiter."""
    refuse_unread_format(path)
    raw, suffix = unpacked(path)
    if suffix in _WORKBOOKS or raw.startswith(b"PK\x03\x04"):
        sheets = xlsx_sheets(path, raw)
    elif name := next((name for name, form in FORMATS.items() if form.holds(raw, suffix)), None):
        sheets = converter.sheets(path, raw, name)
    else:
        sheets = _text_sheets(path, raw, suffix, settings.encoding)
    for sheet in sheets:
        if isinstance(sheet, RowSheet):
            sheet.given_header = settings.header
        yield sheet


def _text_sheets(path: Path, raw: bytes, suffix: str, encoding: str | None) -> Iterator[Sheet]:
    text, used = decoded(path, raw, encoding)
    text, sheets = text.rstrip("\x1a"), _delimited_sheets
    if text.lstrip().startswith(eprime.START):
        sheets = eprime.log_sheets
    elif suffix in _JSON or _LOOKS_LIKE_JSON.match(text[:1000]):
        sheets = nested.json_sheets
    for sheet in sheets(path, text):
        if encoding is None and used == GUESSED_ENCODING:
            sheet.notes.append(_GUESSED)
        yield sheet


def _delimited_sheets(path: Path, text: str) -> Iterator[Sheet]:
    check_size(path, max(text.count("\n"), text.count("\r")) - 1)
    csv.field_size_limit(max(csv.field_size_limit(), MAX_FILE_BYTES))  # jsPsych saves whole images in a cell
    encoded = text.encode(errors="replace")
    for delimiter, name in _DELIMITERS.items():
        if delimiter == "," or delimiter in text:
            notes: list[str] = []
            rows = _text_rows(path, encoded, delimiter, notes)
            yield RowSheet(
                form=f"text with {name} between cells", rows=rows, delimiter=delimiter, notes=notes
            )


def _text_rows(path: Path, encoded: bytes, delimiter: str, notes: list[str]) -> Iterator[list[str]]:
    line = ""

    def lines() -> Iterator[str]:
        nonlocal line
        for line in io.TextIOWrapper(io.BytesIO(encoded), encoding="utf-8", newline=""):
            # Splitting takes many times a line's size. Quoted cells hold delimiters too, hence the slack.
            if len(line) > 100 * MAX_COLUMNS:
                check_size(path, 0, columns=line.count(delimiter) // 100)
            yield line.strip(" \r\n") + "\n" if delimiter == " " else line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    last_line, width = 0, 0
    while True:
        try:
            for row in reader:
                last_line, width = reader.line_num, len(row) or width
                yield row
            return
        except csv.Error as error:
            # Over several lines, a quote that was never closed could swallow whole rows.
            row = _with_undoubled_quotes(line, delimiter) if reader.line_num == last_line + 1 else []
            if not row or len(row) != width:
                raise InputError(
                    f"{path}, line {last_line + 1}: {error}. Check its quotation marks."
                ) from error
            if _UNDOUBLED not in notes:
                notes.append(_UNDOUBLED)
            last_line += 1
            yield row


def _with_undoubled_quotes(line: str, delimiter: str) -> list[str]:
    """A quoted cell ends where its quotes pair up, or else at the first one before a delimiter."""
    pieces, cells, first = line.rstrip("\r\n").split(delimiter), [], 0
    if len(pieces) > MAX_COLUMNS:
        return []
    quotes = list(accumulate((piece.count('"') for piece in pieces), initial=0))
    closers = [place for place, piece in enumerate(pieces) if piece.endswith('"')]
    while first < len(pieces):
        if not pieces[first].startswith('"'):
            cells.append(pieces[first])
            first += 1
            continue
        near = closers[bisect_left(closers, first + (pieces[first] == '"')) :][:_MOST_INNER_QUOTES]
        if not near:
            return []
        last = next((place for place in near if (quotes[place + 1] - quotes[first]) % 2 == 0), near[0])
        cells.append(delimiter.join(pieces[first : last + 1])[1:-1])
        first = last + 1
    return cells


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
