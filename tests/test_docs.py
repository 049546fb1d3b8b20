"""The manual's examples, run in the order in which a page gives them. Only trainings are cut short."""

import re
import shlex
import shutil
import sys
from functools import partial

import pandas as pd
import pytest
from conftest import BRIEF, BRIEF_ASSISTANT, ROOT

import crtool

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(\S+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
RUNS = re.compile(r"^```(bash|python)", re.MULTILINE)


def shortened(words):
    trains_nobody = {"--assistant", "users=strangers", "policy=habit", "env=associations"} & set(words)
    has_rule = bool({"env=pairs", "env=search"} & set(words)) or (
        "env=custom" in words and "env.learned=true" not in words
    )
    trains_nobody = trains_nobody or has_rule
    takes_policy = words[0] in ("train-cr", "simulate", "evaluate", "train-assistant") and not trains_nobody
    if takes_policy and "policy=exact" not in words:
        words += [*BRIEF, "best=false"]
    if words[0] == "evaluate":
        words += ["participants=1", "steps=10"]
    return words + (BRIEF_ASSISTANT if words[0] == "train-assistant" else [])


def run_commands(cli, text):
    lines = text.replace("\\\n", "").splitlines()
    for words in filter(None, map(partial(shlex.split, comments=True), lines)):
        if words[0] in ("make", "pip"):  # CI runs these
            continue
        assert words[0] == "crtool"
        ran = cli.run(*shortened(words[1:]))
        assert ran.code == 0, (words, ran.err)


# The recipes of read-data.md are run on the files that they are for, in test_lab_files.py.
@pytest.mark.parametrize(
    "page", [p for p in PAGES if RUNS.search(p.read_text()) and p.stem != "read-data"], ids=lambda p: p.stem
)
def test_a_pages_examples_run(cli, workspace, monkeypatch, page):
    shutil.copytree(ROOT / "examples", workspace / "examples")
    monkeypatch.setattr(sys, "path", list(sys.path))
    blocks, names = BLOCK.findall(page.read_text()), {}
    assert blocks
    for language, title, text in blocks:
        if title:
            (workspace / title).parent.mkdir(parents=True, exist_ok=True)
            (workspace / title).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "bash":
            run_commands(cli, text)


def test_the_worked_study_runs_on_a_few_of_its_people(cli, outside_data):
    for name, people in {"CF12.csv": 2, "Dev.csv.gz": 1}.items():
        frame = pd.read_csv(outside_data / "rlwm" / name).query("block <= 4")
        ranks = frame.groupby("condition", dropna=False).subno.rank(method="dense")
        frame[ranks <= people].to_csv(name, index=False)
    (text,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/models/associations.md").read_text(), re.DOTALL)
    _, keys, commands = text.split('"')
    run_commands(cli, commands.replace("$READ", f"{keys} smc.particles=64 smc.draws=256"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_code_paths_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)(?:#([\w-]+)\))?", text):
        assert (page.parent / target).exists(), target
        if anchor:  # MkDocs checks these too, but not the README's
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], (
                anchor
            )
    for path in re.findall(r"`((?:crtool|conf|examples|tests|benchmarks)/[\w/]+\.\w+)`", text):
        assert (ROOT / path).exists(), path


def test_the_reference_lists_the_whole_api():
    listed = re.findall(r"^::: crtool\.(\w+)$", (ROOT / "docs/reference/python.md").read_text(), re.MULTILINE)
    assert sorted([*listed, "__version__"]) == sorted(crtool.__all__)
    assert all(getattr(crtool, name).__doc__ for name in listed)
