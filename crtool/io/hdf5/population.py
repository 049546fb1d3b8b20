"""A population's datasets, under `population/` in a posterior file."""

from collections.abc import Sequence
from itertools import combinations, compress
from typing import Any

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.errors import Diagnostic
from crtool.core.parameters import THETA
from crtool.inference.hierarchical.population import (
    MEANS,
    Contrast,
    Convergence,
    Difference,
    Effect,
    Estimate,
    Estimates,
    Group,
    ParameterDraws,
    Population,
    Recall,
)
from crtool.inference.marginal import credible_interval
from crtool.io import hdf5

_ARRAYS = ("members", "mean_posterior", "distribution", "pooled")
_EFFECT_LABELS = ("column", "level", "reference", "group", "less_group")
_NUMBERS = 4  # of an estimate: its mean, its interval and the probability that it is positive
_FIRST_METHODS = (
    "In each group θ followed a Beta distribution, rounded to the grid, with a uniform prior on its mean and "
    "a log-uniform one from 1 to 256 on its concentration. No other parameter was pooled."
)
_FIRST_WARNING = (
    "An earlier release fitted this population and pooled θ alone, so a difference in lapses can appear as "
    "one in θ. Run infer again before you report it."
)


def population_datasets(population: Population | None) -> hdf5.Datasets:
    """To be put within `population`. A single participant has none, and is stored as no groups."""
    if population is None:
        return {"names": []}
    groups, gaps, effects = population.groups, population.differences, population.effects
    datasets = {
        "names": [group.name for group in groups],
        "sizes": [group.size for group in groups],
        "parameters": population.parameters,
        "warnings": population.warnings,
        "warning_codes": [warning.code for warning in population.warnings],
        "convergence": np.array(
            [population.convergence.get(name, (np.nan, np.nan)) for name in population.parameters], float
        ),
        "methods": [population.methods],
        "effective_draws": None if population.effective_draws is None else float(population.effective_draws),
        "differences/first": [gap.first for gap in gaps],
        "differences/second": [gap.second for gap in gaps],
    }
    datasets |= {f"effects/{name}": [getattr(e, name) or "" for e in effects] for name in _EFFECT_LABELS}
    for prefix, items in (("", groups), ("differences/", gaps), ("effects/", effects)):
        numbers = [[_numbers(estimate) for estimate in item.estimates.values()] for item in items]
        datasets[f"{prefix}estimates"] = np.reshape(numbers, (-1, len(population.parameters), 2 * _NUMBERS))
    for prefix, contrasts in (("differences", gaps), ("effects", effects)):
        datasets |= hdf5.within(prefix, _remark_datasets(contrasts, population.warnings))
    for index, draws in enumerate(population.draws.values()):
        datasets |= hdf5.within(f"draws/{index}", draws._asdict())
    for index, group in enumerate(groups):
        datasets |= hdf5.within(str(index), {name: getattr(group, name) for name in _ARRAYS})
    return datasets


def read_population(file: hdf5.Reader, rows: int, n_thetas: int) -> Population | None:
    """`file` is the group `population`, of a posterior with so many rows and values of θ."""
    names = file.texts("names", "groups")
    if not names:
        return None
    arrays = [_read_arrays(file.group(str(index)), rows, n_thetas) for index in range(len(names))]
    if "parameters" not in file:
        return _of_theta_alone(names, arrays)
    parameters = file.texts("parameters", "parameters")
    if not parameters:
        raise file.refusal("parameters", "is empty")
    sizes, gaps, effects = file.ints("sizes", len(names)), file.group("differences"), file.group("effects")
    groups = zip(names, sizes.tolist(), _read_estimates(file, len(names), parameters), arrays, strict=True)
    pairs = [gaps.texts(name, "count") for name in ("first", "second")]
    labels = [effects.texts(name, "count") for name in _EFFECT_LABELS]
    texts = file.texts("warnings", "warnings")
    codes = file.texts("warning_codes", "warnings") if "warning_codes" in file else ["other"] * len(texts)
    warnings = list(map(Diagnostic, texts, codes))
    convergence = file.optional_floats("convergence", "parameters", 2)
    return Population(
        groups=[Group(name, size, estimates=estimates, **rest) for name, size, estimates, rest in groups],
        differences=[
            Difference(*row, **remarks)
            for remarks, *row in zip(
                _read_remarks(gaps, len(pairs[0]), warnings),
                *pairs,
                _read_estimates(gaps, "count", parameters),
                strict=True,
            )
        ],
        effects=[
            Effect(estimates, column, *(label or None for label in rest), **remarks)
            for remarks, estimates, column, *rest in zip(
                _read_remarks(effects, len(labels[0]), warnings),
                _read_estimates(effects, "count", parameters),
                *labels,
                strict=True,
            )
        ],
        warnings=warnings,
        convergence={
            name: Convergence(r_hat, round(size))
            for name, (r_hat, size) in zip(
                parameters, [] if convergence is None else convergence.tolist(), strict=False
            )
            if np.isfinite([r_hat, size]).all()
        },
        draws={
            name: _read_draws(file.group(f"draws/{index}"), len(names), len(labels[0]), rows)
            for index, name in enumerate(parameters)
            if "draws/0/groups" in file
        },
        methods=file.texts("methods", 1)[0],
        effective_draws=round(float(file.floats("effective_draws"))) if "effective_draws" in file else None,
    )


def _remark_datasets(contrasts: Sequence[Contrast], warnings: list[Diagnostic]) -> hdf5.Datasets:
    recalls = [
        [*_numbers(one.recall.estimate)[:_NUMBERS], *one.recall.delays]
        if one.recall
        else [np.nan] * (_NUMBERS + 2)
        for one in contrasts
    ]
    doubts = np.array([[warning in one.warnings for warning in warnings] for one in contrasts], dtype=bool)
    return {
        "recall": np.reshape(recalls, (-1, _NUMBERS + 2)),
        "recall_labels": [one.recall.label if one.recall else "" for one in contrasts],
        "warnings": doubts.reshape(len(contrasts), len(warnings)),
    }


def _read_remarks(file: hdf5.Reader, count: int, warnings: list[Diagnostic]) -> list[dict[str, Any]]:
    """The fields of each `Contrast`."""
    if "recall" not in file:
        return [{}] * count
    recalls = file.floats("recall", count, _NUMBERS + 2, finite=False)
    doubts = file.bools("warnings", count, len(warnings))
    return [
        {
            "recall": Recall(_estimate(row[:_NUMBERS]), row[_NUMBERS:], label)
            if np.isfinite(row).all()
            else None,
            "warnings": tuple(compress(warnings, own)),
        }
        for row, label, own in zip(recalls.tolist(), file.texts("recall_labels", count), doubts, strict=True)
    ]


def _read_draws(file: hdf5.Reader, groups: int, effects: int, rows: int) -> ParameterDraws:
    return ParameterDraws(
        file.floats("groups", "chains", "draws", groups),
        file.floats("conditions", "chains", "draws", groups, "conditions"),
        file.floats("effects", "chains", "draws", effects),
        file.floats("members", "chains", "fewer draws", rows, finite=False),
    )


def _numbers(estimate: Estimate) -> list[float]:
    """Its own, and then its ratio's or NaN."""
    ratio = _numbers(estimate.ratio)[:_NUMBERS] if estimate.ratio else [np.nan] * _NUMBERS
    return [estimate.mean, *estimate.interval, estimate.probability_positive, *ratio]


def _estimate(numbers: list[float]) -> Estimate:
    mean, low, high, positive, *rest = numbers
    return Estimate(
        mean, [low, high], positive, _estimate(rest) if rest and np.isfinite(rest).all() else None
    )


def _read_estimates(file: hdf5.Reader, count: hdf5.Dimension, parameters: tuple[str, ...]) -> list[Estimates]:
    numbers = file.floats("estimates", count, len(parameters), 2 * _NUMBERS, finite=False)
    if not np.isfinite(numbers[..., :_NUMBERS]).all():
        raise file.refusal("estimates", "holds a value that is not finite")
    return [dict(zip(parameters, map(_estimate, item), strict=True)) for item in numbers.tolist()]


def _read_arrays(file: hdf5.Reader, rows: int, n_thetas: int) -> hdf5.Datasets:
    return {
        "members": file.ints("members", "members", below=rows),
        "mean_posterior": file.floats("mean_posterior", len(MEANS)),
        "distribution": file.floats("distribution", n_thetas),
        "pooled": file.floats("pooled", "members", n_thetas),
    }


def _of_theta_alone(names: tuple[str, ...], arrays: list[hdf5.Datasets]) -> Population:
    """The first releases stored no estimates, and their groups were independent."""
    groups = [
        Group(name, len(rest["members"]), estimates=_on_cells(rest["mean_posterior"], MEANS), **rest)
        for name, rest in zip(names, arrays, strict=True)
    ]
    gaps = np.arange(1 - len(MEANS), len(MEANS)) / len(MEANS)
    differences = [
        Difference(a.name, b.name, _on_cells(np.convolve(b.mean_posterior, a.mean_posterior[::-1]), gaps))
        for a, b in combinations(groups, 2)
    ]
    return Population(groups, differences, warnings=[Diagnostic(_FIRST_WARNING)], methods=_FIRST_METHODS)


def _on_cells(chances: Floats, values: Floats) -> Estimates:
    """The interval runs out to the edges of the cells."""
    interval = credible_interval(chances, values) + np.array([-0.5, 0.5]) / len(MEANS)
    positive = float(chances @ (np.sign(values) + 1) / 2)
    return {THETA: Estimate(float(chances @ values), interval.round(6).tolist(), positive)}
