"""Reports as a reader meets them: the finding, the definitions, the printed page and the command."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from playwright.sync_api import sync_playwright
from serving import QUIET, installed

import crtool
from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.core.memory import MEMORIES
from crtool.io.hdf5 import posterior_file
from crtool.paradigms.delayed_response.curves import remembering
from crtool.paradigms.delayed_response.descriptions import describe_curve
from crtool.paradigms.own_model import analysis_of
from crtool.report.figures.fits import posterior_at_steps
from crtool.report.text import participant_table
from crtool.workflows.observed import observe

TASK = "delayed_response"
LONG = "an_unbroken_label_" * 6
A4_INSIDE_MARGINS = 680


def trials(accuracies, count=40, delays=(1, 4)):
    """A participant for each group's accuracy, with exactly that share right at each delay."""
    return pd.DataFrame(
        {
            "participant": f"{group}{person}",
            "group": group,
            "delay": delay,
            "correct": int(trial < right * count),
        }
        for group, theirs in accuracies.items()
        for person, right in enumerate(theirs)
        for delay in delays
        for trial in range(count)
    )


def fitted(frame, **keys):
    columns = {"group": "group"} if frame.group.nunique() > 1 else {}
    return crtool.fit(frame, TASK, **{"alternatives": 4, "columns": columns} | keys)


def page_of(result, folder):
    return result.save(folder / "report.html").read_text(encoding="utf-8")


def text_of(page, pattern="<body>(.*)"):
    return html.unescape(re.sub("<[^>]*>", "", re.search(pattern, page, re.DOTALL)[1]))


def finding_of(page):
    return text_of(page, 'id="finding".*?<p>(.*?)</p>')


def test_the_finding_claims_a_difference_only_where_the_interval_does(tmp_path):
    apart = finding_of(page_of(fitted(trials({"a": [0.95] * 4, "b": [0.4] * 4})), tmp_path))
    alike = finding_of(page_of(fitted(trials({"a": [0.6, 0.7] * 3, "b": [0.7, 0.6] * 3})), tmp_path))
    assert "point to a higher θ in “b” than in “a”" in apart
    assert "point to" not in alike
    assert "evidence neither of a difference nor of none" in alike


def test_each_term_is_defined_in_the_section_where_it_first_appears(tmp_path):
    page = page_of(fitted(trials({"a": [0.9, 0.7], "b": [0.5, 0.6]}), memory="plateau"), tmp_path)
    opening, rest = page.split("<body>")[1].split("\n<h2>", 1)
    sections = [opening, *rest.split("\n<h2>")]
    terms = ("θ", "plateau", "lapse", "MAP", "credible interval", "confidence interval", "hierarchical model")
    for term in (*terms, "marginal likelihood", "effective sample size", "R-hat"):
        first = next(one for one in sections if term in re.sub('src="[^"]*"', "", one))
        assert f"<dt>{term}</dt>" in first
        assert page.count(f"<dt>{term}</dt>") == 1


def test_a_flat_posterior_has_no_estimate_and_no_map(cli, workspace):
    (workspace / "step.csv").write_text(
        "".join((ROOT / "examples/maze.csv").read_text().splitlines(True)[:2])
    )
    said = cli.run("infer", "--trajectory", "step.csv", "--output", "report.html").out
    page = (workspace / "report.html").read_text(encoding="utf-8")
    assert "not determined" in said and "MAP" not in said
    assert "do not determine" in finding_of(page) and ">MAP</th>" not in page


@pytest.mark.parametrize(("steps", "has_map"), [(1, False), (200, True)])
def test_values_that_tie_for_the_map_are_not_shown_as_the_first_of_them(cli, workspace, steps, has_map):
    """One step tells only whether the user heads for the cue."""
    cli.run("simulate", "memory.theta=0.2", f"steps={steps}", "--output", "user.h5")
    said = cli.run("infer", "--trajectory", "user.h5", "--output", "fit.h5").out
    fit = posterior_file.load(workspace / "fit.h5").posterior
    (axis,) = posterior_at_steps(fit, [("", fit.probabilities[0])], None, "a").axes
    assert "not determined" not in said
    assert ("MAP" in said) == ("MAP" in axis.get_legend_handles_labels()[1]) == has_map


def test_a_map_is_shown_as_0_only_if_the_interval_holds_0():
    class Peaked(crtool.Model):
        parameters = (crtool.Parameter("theta"), *(crtool.Parameter(name) for name in "abc"))  # so, sampled

        def log_likelihood(self, task, record, theta, **others):
            return -(((theta[:, 0] - self.peak) / 0.002) ** 2) / 2

    for Peaked.peak, shown in ((0.0, 0.0), (0.012, 0.01)):
        result = fitted(trials({"a": [0.5]}, count=2), model=Peaked())
        assert participant_table(result._results.only())[0]["MAP"] == shown


def test_a_bound_far_below_every_delay_is_no_bound(tmp_path):
    result = fitted(trials({"a": [0.5]}, count=20, delays=(0.1, 2)), delay_unit="s")
    assert result.participants.half_life_interval[0][0] < 0.1
    for text in (repr(result), text_of(page_of(result, tmp_path))):
        assert "not determined" in text and "longer than" not in text


@pytest.mark.parametrize("in_seconds", [False, True])
@pytest.mark.parametrize("name", MEMORIES)
def test_a_printed_curve_is_the_one_that_is_fitted(name, in_seconds):
    memory, values = MEMORIES[name](), {"theta": 0.3, "plateau": 0.4, "capacity": 2.5, "lapse": 0.0}
    values |= {"half_life": 5.0} if in_seconds and name != "retrieval" else {}
    points = {key: np.array([value]) for key, value in values.items()}
    curve = remembering(crtool.load_task(TASK), memory, points, None if in_seconds else 3, None)
    [equation] = describe_curve(memory, in_seconds, decays=True).equations
    spellings = {
        "half-life": "half_life",
        "θ": "theta",
        "log₂": "log2",
        "−": "-",
        "×": "*",
        "^{": "**(",
        "}": ")",
    }
    formula = equation.split(" = ")[1]
    for printed, python in spellings.items():
        formula = formula.replace(printed, python)
    printed = eval(formula, values | {"a": 3, "t": 3, "N": 4, "log2": np.log2})
    assert printed == pytest.approx(curve(np.array([3]), np.array([4])).item())


@pytest.mark.parametrize("env", ["tmaze", TASK, "associations", "search", "pairs"])
def test_every_built_in_model_defines_its_parameters(env, cli, workspace):
    keys = [f"env={env}", *(["users=strangers"] if env in ("tmaze", TASK) else [])]
    cli.json("simulate", *keys, "steps=30", "--output", "data.csv")
    settings = settings_from(from_keywords({"env": env}))
    observed = observe([workspace / "data.csv"], settings)
    analysis = analysis_of(settings, observed.task, observed.record, simulated=False)
    for name, build in analysis.candidates_for(observed.record).items():
        if name == "random_choice" or (candidate := build(observed.record)).obstacle:
            continue
        parts = candidate.description
        assert set(candidate.engine.space.names) <= {key for part in parts for key in part.meanings}, name
        assert any(part.equations for part in parts) and any(part.references for part in parts), name


class Steady(crtool.Model):
    parameters = (crtool.Parameter("skill"),)
    description = crtool.Description(
        "Accuracy <b>never</b> changes.", ["p = skill^{<i>}"], {"skill": "The share right."}, ["Us (2001)."]
    )

    def log_likelihood(self, task, record, skill):
        return np.log(np.where(record.correct, skill, (1 - skill) / 3))


class Derived(Steady):
    pass


def test_a_model_of_ones_own_describes_itself_or_is_said_not_to(tmp_path):
    frame = trials({"a": [0.8]})
    stored = crtool.load(fitted(frame, model=Steady()).save(tmp_path / "fit.h5"))
    page = page_of(stored, tmp_path)
    assert "<dt>skill</dt> <dd>The share right." in page and "<sup>&lt;i&gt;</sup>" in page
    assert "Accuracy <b>never</b> changes." in text_of(page) and "Us (2001)." in page and "Zhu" not in page
    page = page_of(fitted(frame, model=Derived()), tmp_path)
    assert "<dt>skill</dt> <dd>No definition" in page and "does not describe itself" in page
    with pytest.raises(crtool.InputError, match="equations must be a list"):
        crtool.Description(equations="p = skill")


def test_a_comparison_says_what_its_models_are_and_which_way_is_better(tmp_path):
    models = {"compare.models": ["decay", "power_law", "random_choice"]}
    result = crtool.compare(trials({"a": [0.8]}), TASK, alternatives=4, **models)
    page = page_of(crtool.load(result.save(tmp_path / "models.h5")), tmp_path)
    assert "too little to rule out" in finding_of(page) and "random_choice" not in finding_of(page)
    said = ("Higher is better", "<dt>Bayes factor", "<dt>Power-law forgetting", "<h2>Methods", "Beta(1, 6)")
    assert [words for words in said if words not in page] == []


@pytest.mark.parametrize(
    "commands",
    [
        ["infer --trajectory 'my data.csv' env=delayed_response data.alternatives=4 --output 'a b.html'"],
        ["simulate env=delayed_response steps=20 --output u.h5", "show u.h5 --output 'a b.html'"],
    ],
)
def test_the_printed_command_makes_the_report_again(commands, cli, workspace):
    trials({"a": [0.8]}).to_csv("my data.csv")
    for command in commands:
        cli.json(*shlex.split(command))
    page = (workspace / "a b.html").read_text(encoding="utf-8")
    for made in (*workspace.glob("*.h5"), workspace / "a b.html"):
        made.unlink()
    for line in text_of(page, "<pre>(.*)</pre>").splitlines():
        cli.json(*shlex.split(line)[1:])
    assert text_of((workspace / "a b.html").read_text(encoding="utf-8")) == text_of(page)


def test_the_printed_call_makes_the_report_again(tmp_path):
    frame = trials({"a": [0.8]})
    page = page_of(fitted(frame), tmp_path)
    (tmp_path / "report.html").unlink()
    again = eval(text_of(page, "<pre>(.*)</pre>"), {"crtool": crtool, "frame": frame})
    assert finding_of(again.read_text(encoding="utf-8")) == finding_of(page)


@pytest.mark.parametrize("name", ["assistant", "power", "study", "posterior_associations"])
def test_a_file_without_a_description_says_so(name, tmp_path):
    page = page_of(crtool.load(ROOT / f"tests/format_2/{name}.h5"), tmp_path)
    assert finding_of(page).endswith(".") and "holds no description" in page


def test_nothing_is_cut_off_in_print_and_a_phone_shows_the_main_parameter(tmp_path):
    frame = trials({LONG: [0.9, 0.7], "WIDE MW WORDS": [0.5, 0.6]}, count=12)
    frame["load"] = np.resize(["low", "middling", LONG], len(frame))
    page_of(fitted(frame, columns={"group": "group", "condition": "load"}), tmp_path)
    rightmost = "cells => Math.max(...cells.map(cell => cell.getBoundingClientRect().right))"
    with sync_playwright() as playwright:
        program = installed("chromium", "chromium-browser")
        page = playwright.chromium.launch(executable_path=program, args=QUIET).new_page()
        page.goto((tmp_path / "report.html").as_uri())
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        for header in ("θ", "mean"):
            assert 0 < page.locator(f"th:text-is('{header}')").evaluate_all(rightmost) <= 390
        page.emulate_media(media="print")
        page.set_viewport_size({"width": A4_INSIDE_MARGINS, "height": 1000})
        assert page.locator("body *").evaluate_all(rightmost) <= A4_INSIDE_MARGINS + 0.5
