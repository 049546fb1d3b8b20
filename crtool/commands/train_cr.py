"""`crtool train-cr`: a user policy for each θ."""

import numpy as np

from crtool.commands import model, reports, terminal
from crtool.commands.job import Job, Report
from crtool.solvers.exact import best_return
from crtool.storage import hdf5, policy_file


def run(job: Job) -> Report:
    config, output = job.config, job.output("policies.h5", hdf5.SUFFIXES)
    task, memory, seed = model.task(config), model.memory(config), config.get("policy.seed", int)
    store = model.store(config, task, memory)
    thetas = list(dict.fromkeys(model.memory_thetas(config) or model.grid(config).thetas))
    policies, paths = store.get(thetas, seed), [store.path(theta, seed) for theta in thetas]

    best = np.full(len(thetas), np.nan)
    if config["best"]:
        with terminal.working("Finding the best achievable returns", len(thetas)) as progress:
            for index, trained in enumerate(policies):
                # The search is local, so an exactly evaluated policy may itself be the best one known.
                best[index] = np.maximum(best_return(task, memory, trained.theta), trained.mean_return)
                progress(1)

    shape, addresses = (task.n_states, task.n_actions), tuple(path.stem for path in paths)
    file = policy_file.PolicyFile(config.stored(), task.fingerprint, shape, addresses, tuple(policies), best)
    policy_file.save(output, file)
    rows = reports.policy_rows(file)
    entries = [row | {"path": str(path)} for row, path in zip(rows, paths, strict=True)]
    shown = [
        "theta",
        "return",
        *(["return_se"] if any(row["return_se"] for row in rows) else []),
        "best",
        "path",
    ]
    return Report(
        {"output": output, "policies": entries}, [terminal.table(entries, shown), f"Wrote {output}"]
    )
