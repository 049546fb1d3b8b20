"""A cell means the same in every format, and one that is no answer is neither right nor wrong."""

import datetime
import json
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import ROOT
from test_readers import HEADER, TASK, as_csv, as_mat, objects, read, saved

from crtool import InputError
from crtool.io.tables import foreign
from crtool.io.tables.reading import read_records
from crtool.io.tables.settings import TableSettings
from crtool.workflows.inspect import inspect


def as_xlsx(path, rows):
    book = openpyxl.Workbook()
    for row in [HEADER, *rows]:
        book.active.append(row)
    book.save(path)
    return path


def in_every_form(folder, rows):
    """Where a format has no lists or times, they are saved as Python prints them."""
    listless = [[str(cell) if isinstance(cell, list) else cell for cell in row] for row in rows]
    yield [saved(folder, "t.csv", as_csv(rows))]
    yield [saved(folder, "t.json", json.dumps(objects(rows), default=str))]
    yield [as_xlsx(folder / "t.xlsx", listless)]
    yield pd.DataFrame(rows, columns=HEADER)


NO_ANSWERS = [".", "-", "--", "–", "?", "#NAME?", "#SPILL!", "#WERT!", "#¿NOMBRE?", "#NV", "#Н/Д", "Err:502"]
NO_ANSWERS += ["#####", "Timed out", "NO_RESPONSE", [], [None], [None, None], [""], "<missing>"]


@pytest.mark.parametrize("keys", [{}, {"alternatives": 3}])
def test_what_is_no_answer_is_missing_in_every_format(tmp_path, keys):
    rows = [["p", "A", 1, cell] for cell in (*NO_ANSWERS, ["A"], ["A", "A"], ["B", None])]
    for source in in_every_form(tmp_path, [*rows, ["p", "B", 1, "B"]]):
        assert [right for _, right in read(source, **keys)[0]["p"]] == [None] * len(NO_ANSWERS) + [1, 1, 0, 1]


def test_two_keys_at_once_are_refused_but_a_series_is_compared(tmp_path):
    for source in in_every_form(tmp_path, [["p", "A", 1, "A"], ["p", "B", 1, ["A", "B"]]]):
        with pytest.raises(InputError, match="several values"):
            read(source, alternatives=2)
        assert read(source, alternatives=2, labels={"choice": {"['A', 'B']": "B"}})[0]["p"][1] == (1, True)
    rows = [["p", "[1, 2]", 1, "[1,2]"], ["p", "[1, 2]", 1, "[2, 1]"], ["p", "#ff0000", 1, "#00FF00"]]
    assert read([saved(tmp_path, "t.csv", as_csv(rows))], alternatives=9)[0]["p"] == [(1, 1), (1, 0), (1, 0)]


@pytest.mark.parametrize(
    ("pairs", "keys", "rights", "warned"),
    [
        ("++ -- -+ +-", {}, [1, 1, 0, 0], False),
        ("++ --", {}, [1, 1], False),
        ("zz xx .. .z z.", {}, [1, 1, 1, 0, 0], True),
        ("zz xx .. z.", {}, [1, 1, None], False),
        ("zz .. z.", {"missing": ["."]}, [1, None], False),
    ],
)
def test_a_mark_is_an_option_where_the_table_shows_it(tmp_path, pairs, keys, rights, warned):
    text = as_csv([["p", *pair] for pair in pairs.split()], ["participant", "cue", "choice"])
    trials, reading = read([saved(tmp_path, "t.csv", text)], alternatives=2, delay=1, **keys)
    assert [right for _, right in trials["p"]] == rights
    assert any("read as an option" in warning for warning in reading.warnings) == warned


def test_a_programs_score_does_not_make_a_placeholder_right(tmp_path):
    rows = ["p,.,.,1", "p,A,A,1", "p,B,A,0", "p,B,,0"]
    path = saved(tmp_path, "t.csv", "\n".join(["participant,cue,choice,ok", *rows]))
    trials = read([path], columns={"correct": "ok"}, alternatives=2, delay=1)[0]
    assert [right for _, right in trials["p"]] == [None, True, False, None]


def test_a_code_that_may_mean_no_answer_is_warned_of(tmp_path):
    path = saved(tmp_path, "t.csv", as_csv([["p", "A", 1, "A"]] * 9 + [["p", "A", 1, -99]]))
    assert "'-99'" in read([path], alternatives=2)[1].warnings[0]


DURATIONS = [datetime.timedelta(seconds=seconds) for seconds in (0, 5.25, 90, 90_000)]


def delays(source, **keys):
    record = read_records(source, TASK, TableSettings(**keys), default_options=False)[1]
    return record.in_seconds, record.delays.tolist()


def test_a_duration_is_its_seconds_in_every_format(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame([["p", "A", one.total_seconds(), "A"] for one in DURATIONS], columns=HEADER)
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), variable_format={"delay": "TIME12.2"})
    for source in (
        *in_every_form(tmp_path, [["p", "A", one, "A"] for one in DURATIONS]),
        [tmp_path / "t.sav"],
    ):
        assert delays(source) == delays(source, delay_unit="ms") == (True, [0, 5.25, 90, 90_000])
        assert delays(source, seconds_per_step=5) == (False, [0, 1, 18, 18_000])


@pytest.mark.parametrize(
    ("cell", "message"), [("1:30", "nor a time"), ("7", "no unit"), ("2024-01-02", "nor a time")]
)
def test_a_time_that_is_not_clear_is_refused(tmp_path, cell, message):
    with pytest.raises(InputError, match=f"'{cell}'.*{message}"):
        delays([saved(tmp_path, "t.csv", as_csv([["p", "A", "0:00:05", "A"], ["p", "A", cell, "A"]]))])


def test_a_formula_with_no_saved_value_is_named(tmp_path):
    path = as_xlsx(tmp_path / "t.xlsx", [["p", "A", 1, "A", "=1+1"], ["p", "A", 1, '=IF(1,"","A")']])
    with pytest.raises(InputError, match="row 3, column 'choice' holds a formula with no saved value"):
        read([path])
    with zipfile.ZipFile(path) as before, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as after:
        for name in before.namelist():  # as Excel saves a formula that gave an empty text
            after.writestr(name, before.read(name).replace(b'<c r="D3"', b'<c r="D3" t="str"'))
    assert read([tmp_path / "saved.xlsx"])[0] == {"p": [(1, True), (1, None)]}


def test_a_matlab_string_in_a_struct_is_named(tmp_path):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    def numbers(*values):
        return matrix(
            6,
            element(5, struct.pack("<ii", 1, len(values))),
            element(1, b""),
            element(9, np.array(values, float).tobytes()),
        )

    string = matrix(17, element(1, b""), element(1, b"MCOS"), element(1, b"string"), numbers(1, 2))
    names = b"".join(name.ljust(8, b"\0") for name in (b"cue", b"delay", b"choice"))
    fields = element(5, struct.pack("<i", 8)) + element(1, names) + numbers(1, 2) + numbers(1, 4) + string
    content = as_mat({})[:128] + matrix(2, element(5, struct.pack("<ii", 1, 1)), element(1, b"data"), fields)
    with pytest.raises(InputError, match=r"column 'choice' holds a MATLAB string.*cellstr"):
        read([saved(tmp_path, "t.mat", content)], alternatives=2)


def test_a_matrix_in_each_cell_keeps_its_number(tmp_path):
    blocks = np.empty(2, dtype=object)
    blocks[:] = [np.array([[1, 2, 1], [2, 4, 1]]), np.array([[1, 2, 1], [2, 4, 2], [1, 8, 1]])]
    columns = {"participant": "subjects.number", "cue": "1", "delay": "2", "choice": "3"}
    trials = read([saved(tmp_path, "t.mat", as_mat({"subjects": blocks}))], columns=columns, alternatives=2)[
        0
    ]
    assert trials == {"1": [(2, True), (4, False)], "2": [(2, True), (4, True), (8, True)]}


def test_an_r_workspace_may_hold_a_function():
    pytest.importorskip("rdata")
    trials = read([ROOT / "tests/misread/function.RData"])[0]
    assert trials == {"p1": [(1, True), (2, False)], "p2": [(3, None)]}
    assert inspect([ROOT / "tests/misread/function.RData"]).counts[0]["scored"] == 2


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit of processor time")
def test_the_limit_on_a_conversion_counts_work_and_not_waiting(tmp_path, monkeypatch):
    content = as_mat({"data": {"delay": np.arange(300_000.0), "cue": np.arange(300_000.0)}})
    monkeypatch.setattr(foreign, "MAX_SECONDS", 0.01)
    with foreign.Converter() as converter, pytest.raises(InputError, match=r"0\.01 s of processor time"):
        next(converter.sheets(tmp_path / "t.mat", content, "mat"))
    script = (
        "import time, crtool.io.tables.foreign_child as child\n"
        "child._answer = lambda *_: time.sleep(0.5) or 'done'\n"
        "child.main(10, 0.1)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], input=b"r 0\n", capture_output=True).stdout
        == b"done\n"
    )
