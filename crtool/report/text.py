"""Results in the words and units that a reader wants, for the terminal and for the report alike."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.description import from_stored
from crtool.core.parameters import HALF_LIFE, POLICY_SEED, THETA, spoken
from crtool.core.records import Row
from crtool.inference.diagnostics import TIE, duration, half_life_bound
from crtool.inference.hierarchical.population import Entry, Population
from crtool.inference.posterior import Posterior
from crtool.inference.study_check import ANSWER, StudyCheck
from crtool.io.hdf5.comparison_file import ComparisonFile
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.report import fit_summary
from crtool.report.performance import performance
from crtool.report.summaries import comparison_summary
from crtool.report.undetermined import has_flat_top, is_undetermined

NOT_DETERMINED = "not determined"
COMPARING = "Higher is better. Each log Bayes factor is against the best model, which therefore has 0."
_STARRED = "An estimate with a * is not determined: the data hardly narrow its prior."
_SHOWN_NAMES = 8
_NEAR_AN_END = 0.1  # of a range; a flat posterior's credible interval comes within 0.05 of each end


class _Marked(str):
    """A number, which may have a star after it."""


def number(value: Any) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, float):
        value = round(value, 10) + 0.0  # beyond that is rounding error
        return (
            f"{value:,.1f}" if abs(value) >= 100 else f"{value:.4g}" if abs(value) >= 1e-4 else f"{value:.1g}"
        )
    return str(value)


def is_text(rows: Sequence[Row], column: str) -> bool:
    return any(isinstance(cell := row.get(column), str) and not isinstance(cell, _Marked) for row in rows)


def amount(value: float | None, parameter: str = THETA) -> str:
    if value is None:
        return "-"
    return (
        duration(value)
        if parameter == HALF_LIFE
        else f"{value:.3g}"
        if abs(value) >= 1e-3
        else f"{value:.2g}"
    )


def span(interval: Sequence[float] | None, parameter: str = THETA) -> str:
    return "-" if interval is None else " to ".join(amount(end, parameter) for end in interval)


def nuisance_parameters(file: PosteriorFile) -> list[str]:
    """Those that the model's description sets apart."""
    apart = {name for part in from_stored(file.config.get("description")) for name in part.nuisance}
    return [entry["name"] for entry in fit_summary.parameters(file)[1:] if entry["name"] in apart]


def participant_table(file: PosteriorFile) -> list[Row]:
    """The main parameter comes first, so that a narrow screen shows it."""
    posterior, lead = file.posterior, file.posterior.space.lead
    hidden = (lead, posterior.space.headline, POLICY_SEED, *nuisance_parameters(file))
    others = [entry["name"] for entry in fit_summary.parameters(file) if entry["name"] not in hidden]
    effects = file.population.effects if file.population and file.by_condition else []
    column, table = effects[0].column if effects else "condition", list[Row]()
    for entry, probabilities in zip(fit_summary.entries(file), posterior.headline.probabilities, strict=True):
        row: Row = {"participant": entry["participant"]}
        row |= _half_life(entry) if lead == HALF_LIFE else _headline(posterior, entry, probabilities)
        for own in entry.get("conditions", ()):
            row[f"{spoken(lead)} at {column} {own['condition']}"] = _in_condition(posterior, own)
        row |= {"group": entry["group"]} | _marked_means(posterior, entry, others)
        row |= {f"{file.data.unit}s": entry["steps"], "correct": entry["correct"], "scored": entry["scored"]}
        table.append(row | {"log marginal likelihood": entry["log_evidence"]})
    return without_empty_columns(table)


def without_empty_columns(table: list[Row]) -> list[Row]:
    empty = [key for key in table[0] if all(row.get(key) in (None, "-") for row in table)]
    return [{key: value for key, value in row.items() if key not in empty} for row in table]


def _rounded(value: float | None) -> float | None:
    return value and float(f"{value:.3g}")


def _headline(posterior: Posterior, entry: Entry, probabilities: Floats) -> Row:
    name, edges = posterior.space.headline, posterior.headline.edges
    mean, peak = _rounded(entry["mean"]), _rounded(entry["map"])
    if peak is not None and edges is not None and entry["interval"][0] == 0 and entry["map"] <= edges[1]:
        peak = 0.0  # a peak in the first cell is one at 0, unless the credible interval leaves 0 out
    is_open = mean is not None and is_undetermined(posterior, name, np.array(entry["interval"]))
    return {
        spoken(name): NOT_DETERMINED if is_open else mean,
        "90% credible interval": span(entry["interval"]),
        "MAP": None if is_open or has_flat_top(probabilities, edges) else peak,
        f"hierarchical {spoken(name)}": _rounded(entry["pooled_mean"]),
    }


def _half_life(entry: Entry) -> Row:
    mean, ends, bound = entry[HALF_LIFE], entry["half_life_interval"], entry["half_life_bound"]
    return {
        "half-life": half_life_in_words(mean, ends, bound),
        "90% credible interval": None if bound else span(ends, HALF_LIFE),
        "θ per s": None if bound else _rounded(entry["mean"]),
    }


def half_life_in_words(mean: float | None, ends: Sequence[float], bound: str | None) -> str:
    """`bound` is as `half_life_bounds` gives it."""
    if bound is None:
        return amount(mean, HALF_LIFE)
    words = {"lower": f"longer than {duration(ends[0])}", "upper": f"shorter than {duration(ends[1])}"}
    return words.get(bound, NOT_DETERMINED)


def _in_condition(posterior: Posterior, own: Entry) -> float | str | None:
    if HALF_LIFE in own:
        ends = own["half_life_interval"]
        low, high = posterior.space[HALF_LIFE].to_unit(np.array(ends)).tolist()
        bound = half_life_bound(low < _NEAR_AN_END, high > 1 - _NEAR_AN_END, low, high)
        return half_life_in_words(own[HALF_LIFE], ends, bound)
    is_open = is_undetermined(posterior, posterior.space.headline, np.array(own["interval"]))
    return NOT_DETERMINED if is_open else _rounded(own["mean"])


def _marked_means(posterior: Posterior, entry: Entry, names: Sequence[str]) -> Row:
    own = entry["parameters"]
    return {spoken(name): own and _marked(posterior, name, own[name]) for name in names}


def _marked(posterior: Posterior, name: str, estimate: Entry) -> _Marked:
    star = "*" if is_undetermined(posterior, name, np.array(estimate["interval"])) else ""
    return _Marked(amount(estimate["mean"], name) + star)


def footnotes(*tables: list[Row]) -> list[str]:
    cells = (cell for table in tables for row in table for cell in row.values())
    return [_STARRED] if any(isinstance(cell, _Marked) and cell.endswith("*") for cell in cells) else []


def population_tables(file: PosteriorFile) -> dict[str, list[Row]]:
    """By title, without the empty ones and without nuisance parameters."""
    apart = nuisance_parameters(file)
    tables = _estimate_tables(file, lambda name: name not in apart)
    tables["Mean rates of guessing each option"] = [
        {key: entry[key] for key in ("group", "condition", "participants") if entry[key] is not None}
        | {f"guesses {option}": round(rate, 3) for option, rate in entry["rates"].items()}
        for entry in fit_summary.mean_guess_rates(file) or ()
    ]
    return {title: rows for title, rows in tables.items() if rows}


def nuisance_tables(file: PosteriorFile) -> dict[str, list[Row]]:
    if not (apart := nuisance_parameters(file)):
        return {}
    own = [
        {"participant": entry["participant"]} | _marked_means(file.posterior, entry, apart)
        for entry in fit_summary.entries(file)
    ]
    return _estimate_tables(file, apart.__contains__) | {"Participants": own}


def _estimate_tables(file: PosteriorFile, is_shown: Callable[[str], bool]) -> dict[str, list[Row]]:
    if (population := file.population) is None:
        return {}
    estimates = {
        "Group means": population.group_rows(),
        "Differences between groups": population.difference_rows(),
        "Effects": population.effect_rows(),
    }
    return {
        title: [_estimate_row(file.posterior, row) for row in rows if is_shown(row["parameter"])]
        for title, rows in estimates.items()
    }


def performance_tables(file: PosteriorFile) -> dict[str, list[Row]]:
    def shown(entry: dict[str, Any], **naming: Any) -> Row:
        estimate = {"mean": amount(entry["mean"]), "90% confidence interval": span(entry["interval"])}
        return {"measure": entry["measure"], **naming, **estimate}

    found = performance(file) or {}
    tables = {
        "Performance by group": [
            shown(one, group=one["group"]) | {"participants": one["participants"]}
            for one in found.get("groups", ())
        ],
        "Differences in performance": [
            shown(one, difference=f"{one['second']} − {one['first']}") for one in found.get("differences", ())
        ],
    }
    return {title: rows for title, rows in tables.items() if rows}


def convergence_line(population: Population) -> str | None:
    if not (each := population.convergence.values()):
        return None
    return (
        f"Over all parameters, R-hat is at most {max(one.r_hat for one in each):.3f} and the effective "
        f"sample size is at least {min(one.effective_draws for one in each):,}."
    )


def comparison_table(file: ComparisonFile) -> list[Row]:
    """The best model first."""
    best = float(np.nanmax(file.comparison.totals))
    rows = sorted(comparison_summary(file)["models"], key=lambda row: -np.fmax(row["log_evidence"], -np.inf))
    return without_empty_columns(
        [
            {
                "model": row["model"],
                "log Bayes factor": row["log_evidence"] - best,
                "log marginal likelihood": row["log_evidence"],
                "standard error": _rounded(row["log_evidence_se"]),
                "probability of the model": round(row["probability"], 3),
                "best for": row["best_for"],
                "summed over participants": row["summed"],
                "held out": row.get("held_out"),
            }
            for row in rows
        ]
    )


def study_check_tables(check: StudyCheck) -> dict[str, list[Row]]:
    """By title. Within a group or a condition, only the bins that fail are shown."""
    tables = defaultdict(list)
    for place, (by, within, fails) in enumerate(zip(check.by, check.within, check.fails, strict=True)):
        title, what = ("Answers", "share") if by == ANSWER else ("", check.outcome)
        row: Row = {
            "by": f"{by}, in {within}" if within else by,
            "bin": check.bins[place],
            "responses": int(check.counts[place]),
            f"observed {what}": _rounded(float(check.observed[place])),
            "predicted": _rounded(float(check.predicted[place])),
            "90% of replications": span(check.intervals[place].tolist()),
            "check": "fails" if fails else None,
        }
        if fails or not within:
            tables[title].append(row)
    return {title: without_empty_columns(rows) for title, rows in tables.items()}


def _estimate_row(posterior: Posterior, row: dict[str, Any]) -> Row:
    name = row["parameter"]
    label: dict[str, str] = {key: row[key] for key in ("group", "difference", "effect") if key in row}
    shown: Row
    if "ratio" in row:
        shown = {"parameter": f"{spoken(name)}, ratio"}
        shown |= {key: text.replace(" − ", " ÷ ") for key, text in label.items()}
        shown |= {"mean": amount(row["ratio"]), "90% credible interval": span(row["ratio_interval"])}
    else:
        shown = {"parameter": spoken(name), **label}
        shown |= {"mean": amount(row["mean"], name), "90% credible interval": span(row["interval"], name)}
    if "group" in row:
        shown |= {"mean": _marked(posterior, name, row), "participants": row["participants"]}
    if "probability_positive" in row:
        shown["P(rise)"] = round(row["probability_positive"], 3)
    if row.get("warnings"):
        shown["see warnings on"] = ", ".join(one.code.split("_")[-1] for one in row["warnings"])
    return shown


def warning_lines(file: PosteriorFile) -> list[str]:
    """Each once, with whom it concerns. A tie between values of θ is the mildest, so it comes last."""
    who = defaultdict(list)
    for name, mine in zip(file.data.participants, file.warnings, strict=True):
        for warning in mine:
            who[warning].append(name)
    lines = []
    for warning in sorted(who, key=lambda warning: (warning.code == TIE, -len(who[warning]))):
        names, more = ", ".join(who[warning][:_SHOWN_NAMES]), len(who[warning]) - _SHOWN_NAMES
        whom = f"participant {names}" + (f" and {more} more" if more > 0 else "")
        lines.append(
            f"Warning ({'everyone' if 1 < len(who[warning]) == len(file.warnings) else whom}): {warning}"
        )
    return [
        *(f"Warning (whole study): {text}" for text in (file.population.warnings if file.population else ())),
        *lines,
    ]


def account_table(reading: dict[str, Any] | None) -> list[Row]:
    """What became of the rows of each participant and file, with the totals. One file is not named."""
    accounts = (reading or {}).get("accounts") or []
    rows = [one | {"participant": one["participant"] or "(nobody)"} for one in accounts]
    if len(rows) > 1:
        counts = [name for name in rows[0] if name not in ("file", "participant")]
        rows.append(
            {"file": "", "participant": "(all)"}
            | {name: sum(one[name] for one in accounts) for name in counts}
        )
    is_one_file = len({one["file"] for one in accounts}) == 1
    return [{name: cell for name, cell in row.items() if name != "file" or not is_one_file} for row in rows]
