"""`crtool infer`: each participant's posterior over θ, and the population's."""

from crtool.commands.fitting import study_of_data
from crtool.commands.job import Job, Report
from crtool.commands.posterior_view import posterior_view
from crtool.studies.fit import fit


def run(job: Job) -> Report:
    results, paths = study_of_data(job, fit, "posterior.h5", "participants.csv")
    written = " and ".join(map(str, dict.fromkeys(paths.values())))
    return Report(paths | results.summary(), [*posterior_view(results.only()), f"Wrote {written}"])
