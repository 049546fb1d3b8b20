"""The datasets of a posterior's parameters and points."""

from typing import Any

import numpy as np

from crtool.core.errors import check_range
from crtool.core.parameters import CURVES, HALF_LIFE, LAPSE, POLICY_SEED, TEMPERATURE, Parameter, Space
from crtool.inference.grid import Axis, Grid, listed_grid
from crtool.inference.posterior import Posterior
from crtool.io.hdf5 import Datasets, Reader, within


def list_datasets(grid: Grid) -> Datasets:
    """The four lists of the paper's model. One that a grid lacks has the value that changes nothing."""
    lists = {"temperatures": (TEMPERATURE, 1.0), "lapses": (LAPSE, 0.0), "policy_seeds": (POLICY_SEED, 0)}
    datasets = {
        key: grid[name].values.astype(type(default)) if name in grid else np.array([default])
        for key, (name, default) in lists.items()
    }
    return datasets | {"thetas": grid.thetas, "prior": grid.theta_prior}


def read_lists(file: Reader) -> Grid:
    return listed_grid(
        thetas=file.floats("thetas", "thetas").tolist(),
        temperatures=file.floats("temperatures", "temperatures").tolist(),
        lapses=file.floats("lapses", "lapses").tolist(),
        policy_seeds=file.ints("policy_seeds", "seeds").tolist(),
        prior=file.floats("prior", "thetas").tolist(),
    )


def point_datasets(posterior: Posterior) -> Datasets:
    space, grid = posterior.space, posterior.grid
    described = {
        "names": space.names,
        "ranges": np.array([[p.low, p.high, *p.beta] for p in space.parameters], dtype=float).reshape(-1, 4),
        "log": np.array([p.log for p in space.parameters], dtype=bool),
        "pooled": np.array([p.pooled for p in space.parameters], dtype=bool),
        "fixed_names": list(space.fixed),
        "fixed": np.array(list(space.fixed.values()), dtype=float),
        "curve": space.curve and [space.curve],
    }
    if grid is None:
        points = {f"space/{index}/points": posterior.points[name] for index, name in enumerate(space.names)}
        return (
            within("space", described)
            | points
            | {"log_prior": posterior.log_prior, "thetas": posterior.thetas}
        )
    for index, axis in enumerate(grid.axes):
        described |= within(str(index), {"values": axis.values, "masses": axis.masses, "edges": axis.edges})
    return within("space", described) | list_datasets(grid)


def read_points(file: Reader, participants: tuple[str, ...]) -> Posterior:
    """Without the arrays by row."""
    count = len(participants)
    if "space/names" not in file:  # format 1
        grid = read_lists(file)
    elif "log_prior" not in file:
        space = _read_space(file.group("space"))
        axes = (_read_axis(file.group(f"space/{index}"), one) for index, one in enumerate(space.parameters))
        grid = Grid(tuple(axes), space.curve)
    else:
        space = _read_space(file.group("space"))
        totals = file.floats("log_likelihoods", count, "points", finite=False)
        points = {
            name: file.floats(f"space/{i}/points", "own", "points") for i, name in enumerate(space.names)
        }
        if len(log_prior := file.floats("log_prior", "own", "points", finite=False)) not in (1, count):
            raise file.refusal("log_prior", "has no row for each participant")
        fields: dict[str, Any] = {"log_prior": log_prior, "log_likelihoods": totals}
        return Posterior(space=space, participants=participants, points=space.completed(points), **fields)
    return Posterior.on_grid(
        grid, participants, file.floats("log_likelihoods", count, grid.size, finite=False)
    )


def _read_space(file: Reader) -> Space:
    names, curve = file.texts("names", "parameters"), file.texts("curve", 1)[0] if "curve" in file else None
    fixed = dict(zip(file.texts("fixed_names", "fixed"), file.floats("fixed", "fixed").tolist(), strict=True))
    if not names or curve not in (None, *CURVES) or (curve and HALF_LIFE not in names):
        raise file.refusal("names", "lacks the leading parameter")
    flags = (file.bools(name, "parameters").tolist() for name in ("log", "pooled"))
    parameters = []
    for name, (low, high, a, b), log, pooled in zip(
        names, file.floats("ranges", "parameters", 4).tolist(), *flags, strict=True
    ):
        check_range(f"The range of {name}", min(high - low, a, b, low if log else 1), 1e-300)
        parameters.append(Parameter(name, low, high, log, (a, b), pooled))
    return Space(tuple(parameters), fixed, curve)


def _read_axis(file: Reader, parameter: Parameter) -> Axis:
    values, masses = file.floats("values", "values"), file.floats("masses", "values")
    edges = file.floats("edges", len(values) + 1) if "edges" in file else None
    if (masses < 0).any() or not masses.any() or (edges is not None and (np.diff(edges) <= 0).any()):
        raise file.refusal("masses", "is no prior over rising cells")
    return Axis(parameter, values, masses, edges)
