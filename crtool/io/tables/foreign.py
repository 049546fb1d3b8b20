"""Other programs' binary formats. Libraries read them, in a process of their own.

A damaged file can crash such a library, or have it take all memory. There it costs only a message.
"""

import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, Self

from crtool.core.errors import InputError
from crtool.io.tables.foreign_child import MAX_SECONDS
from crtool.io.tables.nested import json_sheets
from crtool.io.tables.sheets import MAX_FILE_BYTES, RowSheet, Sheet


class Format(NamedTuple):
    title: str
    suffixes: tuple[str, ...]
    mark: bytes  # a pattern for its first bytes
    library: str
    export: str

    def holds(self, raw: bytes, suffix: str) -> bool:
        """E-Prime and others call plain text .xls, so there the suffix is not enough."""
        return bool(re.match(self.mark, raw[:64])) or (suffix in self.suffixes and suffix != ".xls")


FORMATS = {
    "xls": Format(
        "an Excel 97 workbook",
        (".xls",),
        rb"\xd0\xcf\x11\xe0|\t[\0\2\4\10][\4-\20]\0.[\0\5\6]",
        "xlrd",
        "Save it as xlsx or CSV",
    ),
    "r": Format(
        "an R data file",
        (".rds", ".rda", ".rdata"),
        rb"RD[XA][23]\n|X\n\0\0\0",
        "rdata",
        'In R, export it with write.csv(trials, "trials.csv")',
    ),
    "sav": Format(
        "an SPSS file",
        (".sav", ".zsav"),
        rb"\$FL[23]",
        "pyreadstat",
        "In SPSS, choose File, Export, CSV Data",
    ),
    "dta": Format(
        "a Stata file", (".dta",), b"<stata_dta>", "pyreadstat", "In Stata, run export delimited trials.csv"
    ),
    "sas7bdat": Format(
        "a SAS file", (".sas7bdat",), rb"\0{12}\xc2\xea", "pyreadstat", "In SAS, export it as CSV"
    ),
    "mat": Format(
        "a MATLAB file",
        (".mat",),
        rb"MATLAB \d\.\d MAT-file",
        "scipy",
        "In MATLAB, export it as CSV with writetable(trials, 'trials.csv'), after struct2table for a struct",
    ),
}


class Converter:
    """The process starts with the first file that needs it, and serves the rest."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._child is not None:
            self._child.kill()
            with suppress(OSError):
                self._child.communicate()
            self._child = None

    def sheets(self, path: Path, raw: bytes, name: str) -> Iterator[Sheet]:
        form = FORMATS[name]
        if find_spec(form.library) is None:
            raise InputError(
                f"{path} is {form.title}. To read it, install crtool with the extra [formats]. "
                f"Or else: {form.export}."
            )
        answer = self._converted(raw, name)
        if not answer.startswith("{"):
            raise InputError(f"{path} cannot be read as {form.title}: {json.loads(answer)}. {form.export}.")
        if name != "xls":
            yield from json_sheets(path, answer, form.title)
            return
        for title, rows in json.loads(answer, parse_float=str, parse_int=str).items():
            yield RowSheet(form=form.title, name=title, rows=iter(rows))

    def _converted(self, raw: bytes, name: str) -> str:
        """A line of JSON: an object, or what went wrong."""
        if self._child is None:
            script = Path(__file__).with_name("foreign_child.py")
            self._child = subprocess.Popen(
                [sys.executable, "-P", str(script), str(MAX_FILE_BYTES), str(MAX_SECONDS)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            )
        assert self._child.stdin is not None
        assert self._child.stdout is not None
        with suppress(OSError):
            self._child.stdin.writelines([f"{name} {len(raw)}\n".encode(), raw])
            self._child.stdin.flush()
        if not (answer := self._child.stdout.readline().decode()).endswith("\n"):
            child = self._child
            with suppress(subprocess.TimeoutExpired):
                child.wait(5)
            self.__exit__()
            if -child.returncode == getattr(signal, "SIGPROF", None):
                return json.dumps(f"it takes over {MAX_SECONDS} s of processor time, the limit")
            return json.dumps("it is damaged, or takes too much memory")
        return answer
