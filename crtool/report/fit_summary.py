"""A fit as plain data: what `infer --json` holds, and its tidy table."""

from typing import Any

import numpy as np

from crtool.core.arrays import Bools, Floats
from crtool.core.parameters import HALF_LIFE, LAPSE, POLICY_SEED, TEMPERATURE, THETA
from crtool.core.records import Record, Row
from crtool.inference.diagnostics import half_life_bounds
from crtool.inference.hierarchical.population import Entry
from crtool.inference.marginal import Marginal
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.report.performance import performance

ByParticipant = dict[str, Any]  # a value for each participant

_LISTS = {"policy_seeds": (POLICY_SEED, 0), "temperatures": (TEMPERATURE, 1.0), "lapses": (LAPSE, 0.0)}
_OF_FIRST_RELEASE = (THETA, LAPSE, TEMPERATURE, POLICY_SEED)


def summary(file: PosteriorFile) -> Entry:
    return {
        "model": file.config.get("fitted"),
        "participants": entries(file),
        "parameters": parameters(file),
        "population": file.population and file.population.summary(),
        "performance": performance(file),
        "predictive_check": file.study_check and file.study_check.rows(),
        "guess_rates": mean_guess_rates(file),
        "data": file.reading,
        "notes": file.notes,
    }


def mean_guess_rates(file: PosteriorFile) -> list[Entry] | None:
    """Over the participants of each group, in each condition. None where guesses are taken to be even."""
    if file.guess_rates is None:
        return None
    groups, found = np.array(file.data.groups or [None] * len(file.guess_rates)), []
    for group in sorted(set(groups.tolist())):
        for level, condition in enumerate(file.data.conditions or [None]):
            rates = file.guess_rates[groups == group, level]
            if len(rates := rates[~np.isnan(rates[:, 0])]):
                means = dict(zip(file.task.actions, rates.mean(axis=0).tolist(), strict=True))
                found.append(
                    {"group": group, "condition": condition, "participants": len(rates), "rates": means}
                )
    return found


def _guess_rates(file: PosteriorFile, person: int) -> list[Entry] | None:
    if file.guess_rates is None:
        return None
    return [
        {"condition": condition, "rates": dict(zip(file.task.actions, rates.tolist(), strict=True))}
        for condition, rates in zip(file.data.conditions or [None], file.guess_rates[person], strict=True)
        if not np.isnan(rates).any()
    ]


def parameters(file: PosteriorFile) -> list[Entry]:
    """The free ones, with the leading one first."""
    posterior, grid = file.posterior, file.posterior.grid
    found = []
    for parameter in sorted(posterior.space.parameters, key=lambda one: one.name != posterior.space.lead):
        name, axis = parameter.name, None if grid is None else grid[parameter.name]
        if axis is None or axis.continuous:
            found.append(
                {"name": name, "low": parameter.low, "high": parameter.high, "prior": parameter.prior}
            )
        elif len(axis.values) > 1:
            listed = f"{'uniform' if np.ptp(axis.masses) == 0 else 'as given'} over {len(axis.values)} values"
            found.append({"name": name, "low": axis.values.min(), "high": axis.values.max(), "prior": listed})
    return found


def entries(file: PosteriorFile) -> list[Entry]:
    data, scored = file.data, file.data.count(file.data.scored)
    columns: ByParticipant = {"participant": data.participants, "group": data.groups or [None] * len(scored)}
    columns |= {"steps": data.lengths, "missing": data.lengths - scored, "scored": scored}
    columns["correct"] = _correct(data, data.scored)
    columns["thetas"] = [file.posterior.thetas.tolist()] * len(scored)
    for name, values in _estimates(file).items():
        columns[name] = [
            value if answers else None for value, answers in zip(_listed(values), scored, strict=True)
        ]
    columns |= {"log_evidence": file.posterior.log_evidence, "warnings": file.warnings}
    columns["warning_codes"] = [[warning.code for warning in mine] for mine in file.warnings]
    columns.setdefault("guess_rates", [_guess_rates(file, person) for person in range(len(scored))])
    columns |= {"marginals": _marginals(file)} | (
        {"conditions": _conditions(file)} if file.by_condition else {}
    )
    return [
        dict(zip(columns, values, strict=True))
        for values in zip(*map(_listed, columns.values()), strict=True)
    ]


def _listed(values: Any) -> list[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


def _correct(data: Record, rows: Bools) -> Any:
    return [None] * len(data.participants) if data.successes is None else data.count(data.successes & rows)


def _estimates(file: PosteriorFile) -> ByParticipant:
    posterior, marginals = file.posterior, file.posterior.marginals
    nothing = [None] * len(posterior.participants)
    columns: ByParticipant = {
        "posterior": posterior.probabilities,
        "mean": posterior.mean,
        "map": posterior.map,
    }
    columns |= {"interval": posterior.interval, LAPSE: nothing, TEMPERATURE: nothing}
    for name, marginal in marginals.items():
        if name not in (THETA, POLICY_SEED) and (
            name != TEMPERATURE or len(marginal.values) > 1 or file.data.unit == "step"
        ):
            columns |= {name: marginal.mean, f"{name}_interval": marginal.interval}
    if HALF_LIFE in marginals:
        columns["half_life_bound"] = half_life_bounds(posterior)
    free = [entry["name"] for entry in parameters(file)]
    columns["parameters"] = [
        {
            name: {"mean": float(marginals[name].mean[i]), "interval": marginals[name].interval[i].tolist()}
            for name in free
        }
        for i in range(len(nothing))
    ]
    columns |= {
        "max_log_likelihood": posterior.max_log_likelihood,
        "pooled_mean": nothing,
        "pooled_interval": nothing,
    }
    if (pooled := _pooled(file)) is not None:
        columns |= {"pooled_mean": pooled.mean, "pooled_interval": pooled.interval}
    return columns


def _pooled(file: PosteriorFile) -> Marginal | None:
    """Each participant's θ, informed by the others'; with conditions, averaged over theirs."""
    if file.population is None:
        return None
    count, theta = len(file.data.participants), file.posterior.headline
    people = np.arange(count) if file.by_condition is None else file.by_condition.people
    masses: Floats = np.zeros((count, len(theta.values)))
    np.add.at(masses, people, np.nan_to_num(file.population.pooled(len(people))))
    masses[~masses.any(axis=1)] = 1.0  # they have no estimate, and none is shown
    space = file.posterior.space
    bounded = not (space.lead in space.names and space[space.lead].log)
    return Marginal.of(theta.values, masses / masses.sum(axis=1, keepdims=True), theta.edges, bounded)


def _marginals(file: PosteriorFile) -> list[Entry]:
    count, found = len(file.data.participants), {}
    for key, (name, default) in _LISTS.items():
        marginal = file.posterior.marginals.get(name) or Marginal.of(np.array([default]), np.ones((count, 1)))
        values = marginal.values.astype(type(default)).tolist()
        found[key] = [{"values": values, "posterior": row} for row in marginal.probabilities.tolist()]
    return [dict(zip(found, mine, strict=True)) for mine in zip(*found.values(), strict=True)]


def _conditions(file: PosteriorFile) -> list[list[Entry]]:
    data, fits = file.data, file.by_condition
    assert fits is not None and data.conditions is not None
    rows = [data.scored & (data.condition_of == level) for level in range(len(data.conditions))]
    counts = [(_listed(data.count(chosen)), _listed(_correct(data, chosen))) for chosen in rows]
    found: list[list[Entry]] = [[] for _ in data.participants]
    for unit, (person, level) in enumerate(zip(fits.people, fits.conditions, strict=True)):
        scored, correct = (values[person] for values in counts[level])
        mean, *interval = fits.thetas[unit].tolist()
        entry = {
            "condition": data.conditions[level],
            "scored": scored,
            "correct": correct,
            "mean": mean,
            "interval": interval,
        }
        if fits.half_lives is not None:
            entry[HALF_LIFE], *entry["half_life_interval"] = fits.half_lives[unit].tolist()
        found[person].append(entry)
    return found


def rows(file: PosteriorFile) -> list[Row]:
    others = [entry["name"] for entry in parameters(file) if entry["name"] not in _OF_FIRST_RELEASE]
    leading = [HALF_LIFE, "half_life_interval", "half_life_bound"] if HALF_LIFE in others else []
    keys = ["participant", "group", "steps", "missing", *leading, "mean", "map", "interval", "pooled_mean"]
    keys += [LAPSE, TEMPERATURE, "log_evidence", "warnings", "scored", "correct"]
    keys += [key for name in others if name != HALF_LIFE for key in (name, f"{name}_interval")]
    table = []
    for entry in entries(file):
        row = {name: cell for key in keys for name, cell in _cells(key, entry[key])}
        for own in entry.get("conditions", ()):
            cells = (pair for key, value in own.items() if key != "condition" for pair in _cells(key, value))
            row |= {f"{name}_{own['condition']}": cell for name, cell in cells}
        table.append(row)
    return table


def _cells(key: str, value: Any) -> list[tuple[str, Any]]:
    if key.endswith("interval"):
        return list(zip((f"{key}_low", f"{key}_high"), value or (None, None), strict=True))
    return [(key, " ".join(value) if key == "warnings" else value)]
