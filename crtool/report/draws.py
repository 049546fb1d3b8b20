"""A fit's posterior draws, for ArviZ."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.inference.hierarchical.convergence import STARTS
from crtool.inference.hierarchical.population import Population
from crtool.io.hdf5.posterior_file import PosteriorFile

_DRAWS = 1000  # in each chain, for a lone participant

Variable = tuple[str, Floats, list[str]]
"""A name, (chains, draws, ...) values, and the names of their further dimensions."""


def inference_data(file: PosteriorFile) -> Any:
    population, coords = file.population, {"participant": list(file.data.participants)}
    if population is None:
        variables = list(_of_participants(file))
    elif not population.draws:
        raise InputError(
            "This fit has no posterior draws: it has no free parameter, or an earlier release made it. "
            "In that case, run infer again."
        )
    else:
        variables = list(_of_population(file, population))
        coords |= {"group": [group.name for group in population.groups], "condition": population.levels}
        coords["effect"] = [effect.label for effect in population.effects]
    try:
        import arviz
    except ImportError as error:
        raise InputError(
            "to_arviz needs ArviZ. Install crtool's extra arviz, or: pip install 'arviz<1'"
        ) from error
    posterior = {name: values.astype(float) for name, values, _ in variables}
    return arviz.from_dict(posterior, coords=coords, dims={name: dims for name, _, dims in variables})


def _of_participants(file: PosteriorFile) -> Iterator[Variable]:
    """Independent draws from the stored points."""
    drawn = file.posterior.draw(STARTS * _DRAWS, np.random.default_rng(0))
    for name, values in drawn.items():
        if np.ptp(file.posterior.points[name]):
            yield f"{name}_participant", values.T.reshape(STARTS, _DRAWS, -1), ["participant"]


def _of_population(file: PosteriorFile, population: Population) -> Iterator[Variable]:
    for name, (groups, conditions, effects, members) in population.draws.items():
        yield name, groups, ["group"]
        if conditions.size:
            yield f"{name}_condition", conditions, ["group", "condition"]
        if effects.size:
            yield f"{name}_effect", effects, ["effect"]
        if members.shape[1] < groups.shape[1]:
            continue  # ArviZ wants as many draws of every variable
        if (units := file.by_condition) is None:
            yield f"{name}_participant", members, ["participant"]
            continue
        labels = np.array(file.data.conditions)[units.conditions]
        spread = np.full((*members.shape[:2], len(file.data.participants), len(population.levels)), np.nan)
        spread[..., units.people, [population.levels.index(label) for label in labels]] = members
        yield f"{name}_participant", spread, ["participant", "condition"]
