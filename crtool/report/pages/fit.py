"""The page of a fit."""

from collections.abc import Iterator

from crtool.core.description import from_stored
from crtool.inference.predictive import FITTED
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.report import fit_summary
from crtool.report.figures.fits import binned_outcomes
from crtool.report.kinds import Results
from crtool.report.pages.finding import finding
from crtool.report.pages.glossary import parameter_terms
from crtool.report.pages.layout import Page, Section, counted, data_section, figures, methods
from crtool.report.text import (
    convergence_line,
    footnotes,
    nuisance_tables,
    participant_table,
    performance_tables,
    population_tables,
    study_check_tables,
    warning_lines,
)

_GROUPS = (
    "These estimates come from the hierarchical model. A difference whose credible interval includes 0, or a "
    "ratio whose interval includes 1, is evidence neither of a change nor of none."
)
_RECALL = (
    "Recall is accuracy, corrected for guessing, at the delays that both sides saw. It assumes no forgetting "
    "curve, and counts a lapse as forgetting."
)
_PERFORMANCE = (
    "These figures use no model of memory. Each participant gives one score. A mean has Student's confidence "
    "interval, and a difference has Welch's. What a hint costs is not taken off."
)
_OWN = "Each estimate rests on that participant's data alone, unless its column says “hierarchical”."
_REPLAYED = (
    "The study was simulated again and again from the fitted model. A bin fails if it is further from these "
    "replications than chance allows among so many bins."
)
_NUISANCE = "These describe how each participant goes about the task. The other estimates allow for them."


def fit_page(results: Results) -> Page:
    file: PosteriorFile = results.only()
    data, parts = file.data, from_stored(file.config.get("description"))
    check = list(_predictive_check(results, file))
    body = [*_estimates(results, file), *check, _exclusions(file)]
    fitting = [*file.methods, *([file.population.methods] if file.population else [])]
    body += methods(file.config, parts, [], Section("Priors and fitting", fitting, is_part=True))
    if tables := nuisance_tables(file):
        body.append(Section("Nuisance parameters", [_NUISANCE, *footnotes(*tables.values())], tables=tables))
    limits = [*(part.caution for part in parts), file.config.get("caveat")]
    limits.append(
        "The estimates assume the model, so see the posterior predictive check below."
        if check
        else "The estimates assume the model, and no posterior predictive check could be made of it."
    )
    names = [file.posterior.space.headline, *(entry["name"] for entry in fit_summary.parameters(file))]
    return Page(
        f"Memory in the task {file.task.name}",
        f"{counted(len(data.participants), 'participant')}, "
        f"{counted(int(data.scored.sum()), f'scored {data.unit}')}.",
        finding(file),
        warning_lines(file),
        [str(limit) for limit in limits if limit],
        body,
        parameter_terms(parts, names),
    )


def _estimates(results: Results, file: PosteriorFile) -> Iterator[Section]:
    if tables := population_tables(file):
        shown = figures(results, "groups", "effects")
        yield Section(
            "Groups and effects",
            [*_about_groups(file), *footnotes(*tables.values())],
            tables=tables,
            figures=shown,
        )
    if tables := performance_tables(file):
        yield Section("Performance", [_PERFORMANCE], tables=tables)
    table, is_alone = participant_table(file), len(file.data.participants) == 1
    if file.data.scored.all():  # the count of those scored says the same
        table = [{key: cell for key, cell in row.items() if key != f"{file.data.unit}s"} for row in table]
    yield Section(
        "Participants",
        [*([] if is_alone else [_OWN]), *footnotes(table)],
        tables={"": table},
        figures=figures(results, "posterior" if is_alone else "forest"),
    )


def _about_groups(file: PosteriorFile) -> Iterator[str]:
    if (population := file.population) is None:
        return
    yield _GROUPS if population.contrasts else "These estimates come from the hierarchical model."
    if any(one.recall for one in population.contrasts):
        yield _RECALL
    if line := convergence_line(population):
        yield line


def _predictive_check(results: Results, file: PosteriorFile) -> Iterator[Section]:
    title = "Posterior predictive check"
    if file.study_check is not None:
        has_own = set(file.predicted) - {FITTED}  # otherwise the figure of the fit would say the same
        shown = figures(results, "checks", "fit") if has_own else figures(results, "checks")
        yield Section(title, [_REPLAYED], tables=study_check_tables(file.study_check), figures=shown)
    elif shown := figures(results, "fit"):
        accuracy = binned_outcomes(file)
        yield Section(title, tables={"": accuracy.rows() if accuracy else []}, figures=shown)


def _exclusions(file: PosteriorFile) -> Section:
    data, said = file.data, [note for note in file.notes if note not in file.methods]
    if silent := [
        name for name, count in zip(data.participants, data.count(data.scored), strict=True) if not count
    ]:
        said.append(f"Left out of the hierarchical model, for want of any response: {', '.join(silent)}.")
    return data_section(file.reading, said)
