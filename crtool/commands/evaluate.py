"""`crtool evaluate`: the recovery study."""

from crtool.commands import model, terminal
from crtool.commands.job import Job, Report
from crtool.inference.methods import Exact
from crtool.inference.recovery import TRACKING, recovery_study
from crtool.storage import hdf5, study_file
from crtool.storage.tables_out import Row
from crtool.user.simulation import check_size

USERS_PER_THETA = 20
PROTOCOLS = {
    "in_bank": "The paper's protocol: the filter holds the users' own networks, which flatters it.",
    "held_out": "Held out: the users act by networks that the filter does not hold.",
    "seed_free": "Seed-free: the users and the filter share the exact policy.",
}


def run(job: Job) -> Report:
    config, output = job.config, job.output("study.h5", hdf5.SUFFIXES)
    task, memory, grid, method = (
        model.task(config),
        model.memory(config),
        model.grid(config),
        model.method(config),
    )
    store, seed, steps = (
        model.store(config, task, memory),
        config.get("policy.seed", int),
        config.get("steps", int),
    )
    thetas = model.memory_thetas(config) or grid.thetas
    each = config.get("participants", int | None) or USERS_PER_THETA
    check_size(task, len(thetas) * each, steps, beliefs=False)
    if isinstance(method, Exact):
        method.check(memory)

    hypotheses, (perfect,) = model.hypotheses(config, store, grid), store.get([0.0], grid.policy_seeds[0])
    users = list(zip(thetas, store.get(thetas, seed), strict=True)) * each
    with terminal.working("Filtering", len(users) * steps) as progress:
        study = recovery_study(
            task,
            memory,
            users,
            hypotheses,
            perfect,
            steps=steps,
            acting=model.acting(config),
            method=method,
            seed=config.get("seed", int),
            progress=progress,
        )
    protocol = (
        "seed_free"
        if config["policy.name"] == "exact"
        else "in_bank"
        if seed in grid.policy_seeds
        else "held_out"
    )
    study_file.save(output, study_file.StudyFile(config.stored(), protocol, study))

    figures, (truths, shares) = study.summary(), study.confusion()
    rows: list[Row] = [
        {
            "measure": name.replace("_", " "),
            "value": figures[name],
            "se": figures.get(f"{name}_se"),
            "with_perfect_memory": figures.get(f"perfect_memory_{name}"),
        }
        for name in ("runs", "pm_error", "map_error", "coverage", "steps_to_90", "steps_to_95", *TRACKING)
    ]
    confusion = {"true": truths, "inferred": study.thetas, "shares": shares}
    data = {
        "output": output,
        "protocol": protocol,
        **figures,
        "over_time": study.over_time(),
        "confusion": confusion,
    }
    return Report(data, [PROTOCOLS[protocol], terminal.table(rows), f"Wrote {output}"])
