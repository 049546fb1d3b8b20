"""Results in the words and units that a reader wants, for the terminal and for the report alike."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from crtool.core.parameters import HALF_LIFE, POLICY_SEED, THETA, spoken
from crtool.core.records import Row
from crtool.inference.diagnostics import TIE, duration
from crtool.inference.hierarchical.population import Population
from crtool.inference.study_check import ANSWER, StudyCheck
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.report import fit_summary
from crtool.report.performance import performance

_SHOWN_NAMES = 8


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
    return any(isinstance(row.get(column), str) for row in rows)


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


def participant_table(file: PosteriorFile) -> list[Row]:
    names = [entry["name"] for entry in fit_summary.parameters(file)]
    headline, edges = file.posterior.space.headline, file.posterior.headline.edges
    others = [name for name in names if name not in (headline, HALF_LIFE, POLICY_SEED)]
    theta, table = "θ per s" if HALF_LIFE in names else spoken(headline), list[Row]()
    lowest = edges[1] if edges is not None and edges[0] == 0 else -math.inf  # a peak in that cell is one at 0
    effects = file.population.effects if file.population and file.by_condition else []
    column = effects[0].column if effects else "condition"
    for entry in fit_summary.entries(file):
        row: Row = {key: entry[key] for key in ("participant", "group")}
        row |= {f"{file.data.unit}s": entry["steps"], "correct": entry["correct"], "scored": entry["scored"]}
        if HALF_LIFE in names:
            row |= _half_life(entry)
        row[theta] = _rounded(entry["mean"])
        if HALF_LIFE not in names:
            row |= {
                "90% credible interval": span(entry["interval"]),
                "MAP": _rounded(entry["map"]) if entry["map"] is None or entry["map"] > lowest else 0.0,
            }
            row[f"pooled {spoken(headline)}"] = _rounded(entry["pooled_mean"])
        for own in entry.get("conditions", ()):
            name, value = (
                ("half-life", duration(own[HALF_LIFE]))
                if HALF_LIFE in own
                else (theta, _rounded(own["mean"]))
            )
            row[f"{name} at {column} {own['condition']}"] = value
        table.append(
            row
            | {spoken(name): _rounded(entry[name]) for name in others}
            | {"log marginal likelihood": entry["log_evidence"]}
        )
    empty = [key for key in table[0] if all(row.get(key) is None for row in table)]
    return [{key: value for key, value in row.items() if key not in empty} for row in table]


def _rounded(value: float | None) -> float | None:
    return value and float(f"{value:.3g}")


def _half_life(entry: dict[str, Any]) -> Row:
    ends, bound = entry["half_life_interval"], entry["half_life_bound"]
    if bound is None:
        return {
            "half-life": amount(entry[HALF_LIFE], HALF_LIFE),
            "90% credible interval": span(ends, HALF_LIFE),
        }
    words = {"lower": f"longer than {duration(ends[0])}", "upper": f"shorter than {duration(ends[1])}"}
    return {"half-life": words.get(bound, "not determined"), "90% credible interval": "-"}


def population_tables(file: PosteriorFile) -> dict[str, list[Row]]:
    """By title, without the empty ones."""
    tables = {}
    if (population := file.population) is not None:
        estimates = {
            "Group means": population.group_rows(),
            "Differences between groups": population.difference_rows(),
            "Effects": population.effect_rows(),
        }
        tables = {title: [_estimate_row(row) for row in rows] for title, rows in estimates.items()}
    tables["Mean rates of guessing each option"] = [
        {key: entry[key] for key in ("group", "condition", "participants") if entry[key] is not None}
        | {f"guesses {option}": round(rate, 3) for option, rate in entry["rates"].items()}
        for entry in fit_summary.mean_guess_rates(file) or ()
    ]
    return {title: rows for title, rows in tables.items() if rows}


def performance_tables(file: PosteriorFile) -> dict[str, list[Row]]:
    def shown(entry: dict[str, Any], **naming: Any) -> Row:
        estimate = {"mean": amount(entry["mean"]), "90% confidence interval": span(entry["interval"])}
        return {"measure": entry["measure"], **naming, **estimate}

    found = performance(file) or {}
    tables = {
        "Performance by group": [
            shown(one, group=one["group"], participants=one["participants"])
            for one in found.get("groups", ())
        ],
        "Differences in performance": [
            shown(one, difference=f"{one['second']} − {one['first']}") for one in found.get("differences", ())
        ],
    }
    return {title: rows for title, rows in tables.items() if rows}


def convergence_line(population: Population) -> str | None:
    said = [
        f"{spoken(name)} {one.r_hat:.3f} and {one.effective_draws:,}"
        for name, one in population.convergence.items()
    ]
    return f"R-hat and the effective sample size, at their worst: {'; '.join(said)}." if said else None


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
            "check": "fails" if fails else "",
        }
        if fails or not within:
            tables[title].append(row)
    return dict(tables)


def _estimate_row(row: dict[str, Any]) -> Row:
    name = row["parameter"]
    shown: Row = {key: row[key] for key in ("group", "participants", "difference", "effect") if key in row}
    if "ratio" in row:
        shown = {key: str(text).replace(" − ", " ÷ ") for key, text in shown.items()}
        shown |= {
            "parameter": f"{spoken(name)}, ratio",
            "mean": amount(row["ratio"]),
            "90% credible interval": span(row["ratio_interval"]),
        }
    else:
        shown |= {
            "parameter": spoken(name),
            "mean": amount(row["mean"], name),
            "90% credible interval": span(row["interval"], name),
        }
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
        *(f"Warning (population): {text}" for text in (file.population.warnings if file.population else ())),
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
