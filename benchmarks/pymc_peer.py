"""crtool's hierarchical model with a plateau, in PyMC with nutpie. It imports nothing of crtool's.

Usage: python pymc_peer.py TABLE.csv RESULT.json DRAWS LAPSE_B, where the lapse's prior is Beta(1, LAPSE_B).
As PyMC's guides advise, trials are summed into binomial counts and the hierarchy is non-centred.
"""

import json
import os
import sys
from pathlib import Path

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from scipy.special import ndtr


def main(table: str, result: str, draws: str, lapse_b: str) -> None:
    trials = pd.read_csv(table).assign(right=lambda rows: rows.cue == rows.choice)
    counts = trials.groupby(["group", "participant", "delay"]).right.agg(["sum", "size"]).reset_index()
    person, people = pd.factorize(counts.participant)
    group = pd.factorize(counts.groupby("participant").group.first()[people], sort=True)[0]
    shape, power = (3, group.max() + 1), 1 / float(lapse_b)

    with pm.Model() as model:
        centres = pm.Normal("centres", 0, [[1], [1.5], [1.5]], shape=shape)
        spreads = pm.LogNormal("spreads", np.log(0.3), 1, shape=shape)
        scores = centres[:, group] + spreads[:, group] * pm.Normal("own", 0, 1, shape=(3, len(people)))
        kept, attentive = pm.math.invprobit(-scores[0]), pm.math.invprobit(-scores[1]) ** power
        lasting = pm.math.invprobit(scores[2])[person]
        held = lasting + (1 - lasting) * kept[person] ** counts.delay.to_numpy()
        chance = 0.25 + 0.75 * attentive[person] * held
        pm.Binomial("right", counts["size"].to_numpy(), chance, observed=counts["sum"].to_numpy())

    compiled, cores = nutpie.compile_pymc_model(model), min(4, os.cpu_count() or 1)
    trace = nutpie.sample(compiled, draws=int(draws), chains=max(2, cores), seed=0, progress_bar=False)

    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    centre, spread = (trace.posterior[name].to_numpy()[..., None] for name in ("centres", "spreads"))
    shares, weights = ndtr(centre + spread * nodes), weights / weights.sum()
    means = {
        "theta": shares[:, :, 0] @ weights,
        "lapse": (1 - (1 - shares[:, :, 1]) ** power) @ weights,
        "plateau": shares[:, :, 2] @ weights,
    }
    found = {
        name: [
            {
                "mean": row.mean(),
                "interval": np.quantile(row, [0.05, 0.95]).tolist(),
                "effective": float(az.ess(row)),
            }
            for row in (values[..., 0], values[..., 1], values[..., 1] - values[..., 0])
        ]
        for name, values in means.items()
    }
    versions = f"PyMC {pm.__version__} with nutpie {nutpie.__version__}"
    Path(result).write_text(json.dumps({"estimates": found, "versions": versions}))


if __name__ == "__main__":
    main(*sys.argv[1:])
