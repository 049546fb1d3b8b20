"""`crtool compare`: which memory model explains the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from rich.console import RenderableType

from crtool.commands import fitting, model, reports, terminal
from crtool.commands.job import Job, Report
from crtool.errors import InputError
from crtool.inference.comparison import (
    DECISIVE_ODDS,
    PERFECT_MEMORY,
    PERFECT_MEMORY_LAPSES,
    RANDOM_CHOICE,
    Comparison,
    overall_evidence,
    random_choice_evidence,
)
from crtool.inference.methods import Particles
from crtool.storage import comparison_file, hdf5, tables_out
from crtool.storage.memory_identity import memory_name
from crtool.storage.tables_out import Row
from crtool.user.memory import Decay


def run(job: Job) -> Report:
    config, output = job.config, job.output("comparison.h5", hdf5.SUFFIXES + tables_out.SUFFIXES)
    data = fitting.load_data(job)
    if not data.log.scored.any():
        raise InputError(f"{job.inputs['trajectory']} has no response to score.")
    grid = fitting.grid_for(config, data)
    memories = {
        name: model.named_memory("compare.memories", name)
        for name in config.get("compare.memories", Sequence[str])
    }
    if config.is_chosen("memory") or config.is_chosen("memory._target_"):
        chosen = model.memory(config)
        memories[memory_name(chosen)] = chosen

    models = {
        name: (memory, grid, model.best_method(config, data.task, memory))
        for name, memory in memories.items()
    }
    # Nothing is forgotten at θ = 0, so one particle is exact.
    perfect = replace(grid, thetas=(0.0,), prior=None, lapses=sorted({*grid.lapses, *PERFECT_MEMORY_LAPSES}))
    models[PERFECT_MEMORY] = (Decay(), perfect, Particles(1))
    fits = {
        name: fitting.fit(config, data, *parts, beliefs=False, label=f"Fitting {name}")
        for name, parts in models.items()
    }
    posteriors, by_chance = (
        [fit.posterior for fit in fits.values()],
        random_choice_evidence(data.task, data.log),
    )
    comparison = Comparison(
        models=(*fits, RANDOM_CHOICE),
        methods=(*(fits[name].method for name in memories), "exact", "exact"),
        participants=data.log.participants,
        log_evidence=np.column_stack([*(posterior.log_evidence for posterior in posteriors), by_chance]),
        totals=np.array(
            [*(overall_evidence(posterior, data.log.groups) for posterior in posteriors), by_chance.sum()]
        ),
    )

    file = comparison_file.ComparisonFile(
        config.stored(), comparison, [*data.notes, fitting.assumptions(config, data, grid)]
    )
    as_table, rows = output.suffix.lower() in tables_out.SUFFIXES, reports.comparison_rows(file)
    stored = job.folder / "comparison.h5" if as_table else output
    comparison_file.save(stored, file)
    if as_table:
        tables_out.write_table(output, rows)
    return _report(file, rows, {"output": output, "hdf5": stored, "data": data.reading})


def _report(file: comparison_file.ComparisonFile, rows: list[Row], paths: dict[str, object]) -> Report:
    comparison = file.comparison
    favourites = [comparison.leaders(evidence) for evidence in comparison.log_evidence]
    overall: list[Row] = [
        {
            "model": name,
            "log_evidence": float(comparison.totals[index]),
            "summed": float(comparison.log_evidence[:, index].sum()),
            "probability": float(comparison.probabilities[index]),
            "best_for": sum(name in mine for mine in favourites),
            "method": comparison.methods[index],
        }
        for index, name in enumerate(comparison.models)
    ]
    leaders = comparison.leaders(comparison.totals) or list(comparison.models)
    participants = [
        {
            "participant": name,
            "best": mine[0] if mine else None,
            "log_evidence": dict(zip(comparison.models, evidence, strict=True)),
        }
        for name, mine, evidence in zip(
            comparison.participants, favourites, comparison.log_evidence, strict=True
        )
    ]
    verdict = f"Best overall: {' and '.join(leaders)}" + (
        ", which predict these data exactly alike." if len(leaders) > 1 else "."
    )
    if others := [name for name in comparison.contenders if name not in leaders]:
        verdict += (
            f" That is not decisive: the odds over {' and '.join(others)} are under {DECISIVE_ODDS} to 1."
        )
    data = paths | {
        "best": leaders[0],
        "tied": leaders[1:],
        "contenders": comparison.contenders,
        "models": overall,
        "participants": participants,
        "notes": file.notes,
    }
    view: list[RenderableType] = [
        *file.notes,
        "",
        "Log evidence by participant:",
        terminal.table(rows),
        "",
        terminal.table(overall),
        "",
        verdict,
    ]
    return Report(data, [*view, f"Wrote {paths['output']}"])
