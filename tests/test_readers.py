"""One table, saved in each way that labs' software does, must give one log."""

import bz2
import csv
import errno
import gzip
import io
import json
import lzma
import os
import struct
import zipfile
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import crtool
from crtool import InputError
from crtool.io.files import replacing
from crtool.io.tables import foreign, formats, gathering, nested, paths, sheets
from crtool.io.tables.paths import expand
from crtool.io.tables.reading import read_records
from crtool.io.tables.settings import TableSettings
from crtool.workflows.inspect import inspect

TASK = crtool.load_task("delayed_response")
HEADER = ["participant", "cue", "delay", "choice"]
ROWS = [["p1", "A", 0, "A"], ["p1", "B", 3, "C"], ["Zoë", "D", 12, None], ["Zoë", "C", 1, "C"]]
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=30)


def expected(rows):
    """By participant: the delay, and whether the answer was right."""
    trials = {}
    for name, cue, delay, choice in rows:
        trials.setdefault(name, []).append((delay, None if choice is None else choice == cue))
    return trials


def read(source, **keys):
    _, log, reading = read_records(source, TASK, TableSettings(**keys), default_options=False)
    outcomes = np.where(log.scored, log.correct, None)
    trials = list(zip(log.delays.tolist(), outcomes.tolist(), strict=True))
    return {name: trials[log.rows_of(place)] for place, name in enumerate(log.participants)}, reading


def saved(folder, name, content):
    (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def objects(rows):
    return [dict(zip(HEADER, row, strict=True)) for row in rows]


def as_csv(rows, header=HEADER, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows([header, *rows] if header else rows)
    return text.getvalue()


def as_zip(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def as_eprime(rows):
    def frame(level, cells):
        lines = [f"{key}: {'' if value is None else value}" for key, value in cells.items()]
        lines = [f"Level: {level}", "*** LogFrame Start ***", *lines, "*** LogFrame End ***"]
        return ["\t" * (level - 1) + line for line in lines]

    lines = ["*** Header Start ***", *(f"LevelName: {name}" for name in ("Session", "Block", "Trial"))]
    lines.append("*** Header End ***")
    for name, cue, delay, choice in rows:
        lines += frame(3, {"Procedure": "TrialProc", "cue": cue, "choice": choice})
        lines += frame(2, {"Procedure": "BlockProc", "participant": name, "delay": delay})
    return "\r\n".join([*lines, *frame(1, {"Experiment": "dms"})]).encode("utf-16")


def as_xls(rows):
    """The earliest kind of Excel file, which needs no container."""
    parts = [(0x09, struct.pack("<HH", 2, 0x10)), (0x42, struct.pack("<H", 1252))]
    for down, row in enumerate([HEADER, *rows]):
        for across, cell in enumerate(row):
            place = struct.pack("<HH3x", down, across)
            if isinstance(cell, str):
                parts.append((0x04, place + bytes([len(cell)]) + cell.encode("cp1252")))
            elif cell is not None:
                parts.append((0x03, place + struct.pack("<d", cell)))
    return b"".join(struct.pack("<HH", kind, len(body)) + body for kind, body in [*parts, (0x0A, b"")])


def as_mat(variables):
    from scipy.io import savemat

    savemat(content := io.BytesIO(), variables, do_compression=True)
    return content.getvalue()


def cell_array(values):
    return np.array([[] if value is None else value for value in values], dtype=object)


TEXTS = {
    "t.csv": as_csv,
    "t.tsv.gz": lambda rows: gzip.compress(as_csv(rows, delimiter="\t").encode(), mtime=0),
    "t.csv.bz2": lambda rows: bz2.compress(as_csv(rows).encode()),
    "t.json.xz": lambda rows: lzma.compress(json.dumps(objects(rows)).encode(), preset=0),
    "t.zip": lambda rows: as_zip({"inner/t.csv": as_csv(rows)}),
    "tabs.xls": lambda rows: as_csv(rows, delimiter="\t").encode("utf-16"),
    "t.json": lambda rows: json.dumps(objects(rows), indent=1),
    "t.jsonl": lambda rows: "\n".join(map(json.dumps, objects(rows))),
    "jatos.txt": lambda rows: json.dumps(objects(rows[:1])) + json.dumps(objects(rows[1:])) + "\n",
    "results.json": lambda rows: json.dumps([[one] for one in objects(rows)]),
    "columns.json": lambda rows: json.dumps(dict(zip(HEADER, zip(*rows, strict=True), strict=True))),
    "wrapped.json": lambda rows: json.dumps(
        [{"participant": one.pop("participant"), "data": {"trials": [one]}} for one in objects(rows)]
    ),
    "eprime.txt": as_eprime,
}
NAMES = st.sampled_from(["p1", "p10", "007", "Zoë", 'a,"b"', "x;y|z", "[1]", "none", "漢"])
OPTIONS = st.sampled_from("ABCD")
TABLES = st.lists(
    st.tuples(NAMES, OPTIONS, st.integers(0, 9999), st.none() | OPTIONS), min_size=1, max_size=20
)


@in_one_folder
@given(TABLES)
def test_every_text_form_gives_the_same_trials(tmp_path, rows):
    for name, save in TEXTS.items():
        if name != "columns.json" or (len(rows) > 1 or rows[0][3]):
            assert read([saved(tmp_path, name, save(rows))])[0] == expected(rows), name


@in_one_folder
@given(TABLES, st.lists(st.integers(0, 20), max_size=4))
def test_how_rows_are_split_among_files_makes_no_difference(tmp_path, rows, cuts):
    bounds = sorted({0, len(rows), *(cut for cut in cuts if cut < len(rows))})
    files = [
        saved(tmp_path, f"{first}.csv", as_csv([row[::-1] for row in rows[first:last]], HEADER[::-1]))
        if first % 2
        else saved(tmp_path, f"{first}.json", json.dumps(objects(rows[first:last])))
        for first, last in pairwise(bounds)
    ]
    assert read(files)[0] == expected(rows)


@in_one_folder
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), min_size=1, max_size=3))
def test_damage_is_read_or_refused_by_name_but_never_crashes(tmp_path, edits):
    for name, save in TEXTS.items():
        content = bytearray(saved(tmp_path, name, save(ROWS)).read_bytes())
        for share, length, new in edits:
            content[int(share * len(content)) : int(share * len(content)) + length] = new
        try:
            read([saved(tmp_path, name, bytes(content))])
        except InputError as error:
            assert name in str(error)


@in_one_folder
@given(
    st.recursive(
        st.none() | st.booleans() | st.floats() | st.sampled_from(["A", "1", "\ud800", "\0"]),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from([*HEADER, ""]), inner),
    )
)
def test_any_json_is_read_or_refused(tmp_path, value):
    with suppress(InputError):
        trials, _ = read([saved(tmp_path, "t.json", json.dumps(value))])
        assert all(name.isprintable() for name in trials)


HEADERS = st.sampled_from(
    [*HEADER, "correct", "phase", "block", "stimulus", "action", "x", "y", "Cue", "a", ""]
)
CELLS = st.sampled_from(["A", "a", "B", "0", "1", "1.0", "-1", "", "None", "practice", "1e99", "2,5"])


@in_one_folder
@given(
    st.lists(HEADERS, min_size=2, max_size=7), st.lists(st.lists(CELLS, min_size=7, max_size=7), max_size=12)
)
def test_inspect_has_an_answer_for_any_table(tmp_path, header, rows):
    with suppress(InputError):
        found = inspect([saved(tmp_path, "t.csv", as_csv([row[: len(header)] for row in rows], header))])
        assert found.counts or found.refusal or found.suggestion.unknown or found.suggestion.env is None


def test_nested_values_are_reached_with_dots_and_otherwise_ignored(tmp_path):
    trial = {"who": {"id": 7}, "cue": "A", "delay": 2, "keys": ["A"], "path": [{"x": 1}] * 50}
    rows = [{"who": {"id": 7}, "keys": {"Q0": "a survey"}}, trial, trial | {"keys": []}]
    columns = {"participant": "who.id", "choice": "keys"}
    assert read([saved(tmp_path, "t.json", json.dumps(rows))], columns=columns)[0] == {
        "7": [(2, True), (2, None)]
    }
    with pytest.raises(InputError, match="several values"):
        read([saved(tmp_path, "t.json", json.dumps([*rows, trial | {"keys": ["A", "B"]}]))], columns=columns)


def test_each_result_of_jatos_is_a_participant_unless_a_column_says(tmp_path):
    result = json.dumps([{"cue": "A", "delay": 1, "choice": "A"}])
    trials, reading = read([saved(tmp_path, "jatos.txt", f"{result}\n{result}\n")])
    assert list(trials) == ["jatos #1", "jatos #2"]
    assert "participant of its own" in " ".join(reading.notes)


def test_what_a_file_says_once_holds_for_its_trials(tmp_path):
    for name, age in (("a", 30), ("b", 41)):
        rows = [{"response": {"id": name * 2, "age": age}}, {"cue": "A", "delay": 1, "choice": "A"}]
        saved(tmp_path, f"{name}.json", json.dumps(rows))
    columns = {"participant": "response.id", "covariates": ["response.age"]}
    _, log, _ = read_records([tmp_path], TASK, TableSettings(columns=columns), default_options=False)
    assert (log.participants, log.covariates["response.age"].tolist()) == (("aa", "bb"), [30, 41])


def test_an_eprime_trial_has_its_blocks_values_and_a_crash_loses_one_frame(tmp_path):
    keep = {"Procedure": "TrialProc", "Procedure[Block]": "BlockProc"}
    trials, reading = read([saved(tmp_path, "t.txt", as_eprime(ROWS)[:-50])], keep=keep)
    assert trials == expected(ROWS)
    assert "breaks off" in " ".join(reading.notes)


def test_numbers_without_a_header(tmp_path):
    path = saved(tmp_path, "p1.dat", "  1   2.0  1 \n  2  10.0  1 \n")
    keys = {"header": ["cue", "delay", "choice"], "alternatives": 2}
    assert read([path], **keys)[0] == {"p1": [(2, True), (10, False)]}
    with pytest.raises(InputError, match=r"data\.header"):
        read([path], header=["cue", "delay"])


def test_psychopys_lists_and_jspsychs_images(tmp_path):
    rows = [["p", "A", 1, "['A']", "x" * 200_000], ["p", "A", 2, "[]", ""]]
    assert read([saved(tmp_path, "t.csv", as_csv(rows, [*HEADER, "image"]))])[0] == {
        "p": [(1, True), (2, None)]
    }


def test_a_data_frame():
    import pandas as pd

    frame = pd.DataFrame(ROWS, columns=HEADER)
    for form in (frame, frame.convert_dtypes(), frame.astype("category"), frame.set_index("participant")):
        assert read(form)[0] == expected(ROWS)
    with pytest.raises(InputError, match="DataFrame has no column for participant"):
        read(frame[HEADER[1:]])


def test_other_programs_files(tmp_path):
    import pandas as pd

    pyreadstat, rdata, _ = map(pytest.importorskip, ("pyreadstat", "rdata", "xlrd"))
    forms = ("sav", "dta", "rds", "RData", "xls", "struct.mat", "records.mat", "cells.mat")
    rows = {form: [[f"{name} {form}", *rest] for name, *rest in ROWS] for form in forms}
    frames = {form: pd.DataFrame(rows[form], columns=HEADER).astype({"delay": float}) for form in forms}
    pyreadstat.write_sav(frames["sav"], tmp_path / "a.sav")
    frames["dta"].fillna("").to_stata(tmp_path / "b.dta", version=118)
    rdata.write_rds(tmp_path / "c.rds", frames["rds"].astype({"cue": "category"}))
    rdata.write_rda(tmp_path / "d.RData", {"trials": frames["RData"], "other": np.arange(3.0)})
    saved(tmp_path, "e.xls", as_xls(rows["xls"]))
    columns = dict(zip(HEADER, map(cell_array, zip(*rows["struct.mat"], strict=True)), strict=True))
    saved(tmp_path, "f.mat", as_mat({"data": columns}))
    structs = [tuple(cell_array(row)) for row in rows["records.mat"]]
    saved(tmp_path, "g.mat", as_mat({"trial": np.array(structs, dtype=[(name, object) for name in HEADER])}))
    saved(tmp_path, "h.mat", as_mat({"all": np.stack(list(map(cell_array, [HEADER, *rows["cells.mat"]])))}))
    assert read([tmp_path])[0] == expected([row for form in forms for row in rows[form]])


def test_a_matlab_matrix_and_damaged_ones(tmp_path):
    whole = as_mat({"subject": "s1", "results": np.array([[1, 2, 1], [2, 4, np.nan]])})
    columns = {"participant": "subject", "cue": "1", "delay": "2", "choice": "3"}
    assert read([saved(tmp_path, "t.mat", whole)], columns=columns, alternatives=2)[0] == {
        "s1": [(2, True), (4, None)]
    }
    with foreign.Converter() as converter:
        for content, cause in ((whole[:-9], ""), (b"MATLAB 7.3 MAT-file" + bytes(600), "7.3")):
            with pytest.raises(
                InputError, match=f"t.mat cannot be read as a MATLAB file.*{cause}.*writetable"
            ):
                list(converter.sheets(tmp_path / "t.mat", content, "mat"))
        converter._child.kill()  # as when a library crashes
        with pytest.raises(InputError, match="damaged"):
            list(converter.sheets(tmp_path / "t.mat", whole, "mat"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.edat2", b"\xd0\xcf\x11\xe0", "E-Prime.*E-DataAid"),
        ("t.psydat", b"\x80\x04", "PsychoPy"),
        ("t.ods", b"PK\3\4", "xlsx or CSV"),
        ("t.csv.gz", gzip.compress(as_csv(ROWS).encode())[:-9], "is damaged"),
        ("t.zip", as_zip({"a.csv": "", "b.csv": ""}), "Unzip it"),
        ("t.json", '[{"cue": "A"},\n{"cue": ', "damaged JSON. Line 2"),
        ("t.json", "[" * 100_000, "nested too deeply"),
        ("t.json", '{"a":' * 40 + "1" + "}" * 40, "nested too deeply"),
        ("t.csv", "," * 3_000_000, "columns, the limit"),
        ("t.csv", bytes(range(256)), "text"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_named(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read([saved(tmp_path, name, content)])


def test_without_its_library_a_format_is_named_with_its_export(tmp_path, monkeypatch):
    monkeypatch.setattr(foreign, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"an R data file.*\[formats\].*write\.csv"):
        read([saved(tmp_path, "t.Rdata", gzip.compress(b"RDX3\nX\n"))])


@pytest.mark.parametrize(
    ("module", "limit", "value", "name", "work", "message"),
    [
        (gathering, "MAX_FILE_BYTES", 10, "t.csv", (formats, "unpacked"), "the limit is 10"),
        (gathering, "MAX_TOTAL_BYTES", 10, "t.csv", (formats, "unpacked"), "the limit is 10"),
        (paths, "MAX_FILES", 0, "t.csv", (formats, "unpacked"), "over 0 files"),
        (formats, "MAX_FILE_BYTES", 500, "t.tsv.gz", (formats, "decoded"), "unpacks to over 500"),
        (formats, "MAX_FILE_BYTES", 500, "t.zip", (formats, "decoded"), "unpacks to over 500"),
        (sheets, "MAX_ROWS", 10, "t.csv", (formats, "_text_rows"), "over 10 rows"),
        (sheets, "MAX_ROWS", 10, "t.json", (nested, "_flat"), "over 10 rows"),
        (sheets, "MAX_CELLS", 10, "t.json", (nested, "_DECODER"), "over 10 cells"),
        (nested, "MAX_CONTAINERS", 10, "t.json", (nested, "_DECODER"), "over 10 objects"),
    ],
)
def test_a_limit_is_checked_before_the_work(tmp_path, monkeypatch, module, limit, value, name, work, message):
    path = saved(tmp_path, name, TEXTS[name](ROWS * 50))
    monkeypatch.setattr(module, limit, value)
    monkeypatch.setattr(*work, None)
    with pytest.raises(InputError, match=message):
        read([path])


@pytest.mark.parametrize(
    ("names", "keys", "participants"),
    [
        (["p2.csv", "p10.csv.gz", "deeper/p1.tsv"], {}, {"p1": 1, "p2": 1, "p10": 1}),
        (["ann/data.csv", "bo/data.csv"], {}, {"ann": 1, "bo": 1}),
        (["ann/run1.csv", "ann/run2.csv", "bo/run1.csv"], {}, {"ann": 2, "bo": 1}),
        (["day1/p1.csv", "day2/p1.csv", "day1/p2.csv"], {}, {"p1": 2, "p2": 1}),
        (["p1_a.csv", "p1_b.csv", "p2_a.csv"], {"participant_pattern": "(p[0-9]+)_"}, {"p1": 2, "p2": 1}),
        ([f"study_result_7/comp-result_{n}/data.txt" for n in (1, 2)], {}, {"study_result_7": 2}),
        (
            [
                "participants.tsv",
                *(f"sub-0{n // 2}/func/sub-0{n // 2}_task-a_run-{n}_events.tsv" for n in range(3)),
            ],
            {},
            {"sub-00": 2, "sub-01": 1},
        ),
    ],
)
def test_a_files_name_gives_its_participant(tmp_path, names, keys, participants):
    for name in [*names, ".hidden.csv", "p1.log"]:
        saved(tmp_path, name, "cue,delay,choice\nA,1,n/a\nA,1,n/a\n")
    trials, reading = read([tmp_path], **keys)
    assert {name: len(own) / 2 for name, own in trials.items()} == participants
    assert bool(reading.warnings) == ("day1/p1.csv" in names)


def test_patterns_and_folders(tmp_path):
    files = [saved(tmp_path, name, "x") for name in ("a[1].csv", "p2.csv", "p10.csv", "q/t.edat3")]
    assert expand([tmp_path / "p*.csv", files[1], files[0]]) == [files[1], files[2], files[0]]
    for source, message in (("z*", "No file matches"), ("q", "E-Prime")):
        with pytest.raises(InputError, match=message):
            expand([tmp_path / source])


def test_what_else_a_folder_holds_is_never_passed_over_in_silence(tmp_path):
    for name, content in (("a.csv", as_csv(ROWS * 3)), ("README.txt", "Notes"), ("aborted.csv", "")):
        saved(tmp_path, name, content)
    assert all(name in read([tmp_path])[1].warnings[0] for name in ("README.txt", "aborted.csv"))
    saved(tmp_path, "a (copy).csv", as_csv(ROWS * 3))
    assert "the very rows" in read([tmp_path])[1].warnings[1]
    saved(tmp_path, "b.csv", as_csv([["p3", "A", "x", "A"]]))
    with pytest.raises(InputError, match=r"b\.csv, row 2, column 'delay'"):
        read([tmp_path])
    saved(tmp_path, "b.csv", "participant,cue,delay\np3,A,1\n")
    with pytest.raises(InputError, match=r"b\.csv has no column for choice"):
        read([tmp_path])
    saved(tmp_path, "a.json", TEXTS["t.json"](ROWS))
    with pytest.raises(InputError, match="each trial twice"):
        read([tmp_path / "a.*"])


def test_several_people_are_not_taken_for_one(tmp_path):
    path = saved(tmp_path, "t.csv", as_csv(ROWS, ["Subject", *HEADER[1:]]))
    with pytest.raises(InputError, match=r"data\.columns\.participant=Subject"):
        read([path])
    assert list(read([path], columns={"participant": None})[0]) == ["t"]
    assert (
        "file's name" in read([saved(tmp_path, "t.csv", as_csv(ROWS, ["Wer", *HEADER[1:]]))])[1].warnings[0]
    )


@pytest.mark.parametrize(("code", "written"), [(errno.ENOTSUP, True), (errno.EIO, False)])
def test_a_file_system_that_cannot_sync_is_written_to(tmp_path, monkeypatch, code, written):
    def fail(descriptor):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fail)
    with suppress(InputError), replacing(tmp_path / "t") as file:
        file.write(b"x")
    assert (tmp_path / "t").exists() == written
