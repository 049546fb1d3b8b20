"""The process for the researcher's slow work: `JOB FILE`, with the server's config on standard input."""

import json
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from crtool.config.build import settings_from
from crtool.core.errors import InputError
from crtool.core.parameters import HALF_LIFE
from crtool.core.progress import QUIET
from crtool.inference.diagnostics import half_life_bounds
from crtool.live.database import write_copy
from crtool.live.exports import participant_rows, study_rows, write_export
from crtool.live.records import read_study_database
from crtool.paradigms.own_model import analysis_of
from crtool.workflows.fit import fit_candidate
from crtool.workflows.observed import stored_config


def estimates(path: Path, config: dict[str, Any]) -> bytes:
    """Each session's θ as `infer` finds it, without the checks and the population."""
    live, sessions = read_study_database(path), {}
    if (record := live.record) is not None and record.scored.any():
        settings = settings_from(config, stored_config([path]))
        candidate = analysis_of(settings, live.task, record, simulated=False).candidate(record)
        posterior = fit_candidate(candidate, record, np.random.default_rng(settings.seed), QUIET)
        columns = {"mean": posterior.mean.tolist(), "interval": posterior.interval.tolist()}
        if (lives := posterior.marginals.get(HALF_LIFE)) is not None:
            columns |= {HALF_LIFE: lives.mean.tolist(), "half_life_interval": lives.interval.tolist()}
            columns |= {"half_life_bound": half_life_bounds(posterior)}
        numbers = {visit.name: visit.enrolment.session for visit in live.visits}
        for index, name in enumerate(record.participants):
            mine = {key: values[index] for key, values in columns.items()}
            sessions[numbers[name]] = mine | {"participant": name}
    return json.dumps({"sessions": sessions, "notes": live.reading.notes}, allow_nan=False).encode()


def download(name: str, path: Path) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, name)
        if name == "copy":
            write_copy(path, file)
        else:
            rows_of = {"export": study_rows, "participants": participant_rows}[name]
            write_export(file, rows_of(read_study_database(path)))
        return file.read_bytes()


if __name__ == "__main__":
    job, source = sys.argv[1], Path(sys.argv[2])
    try:
        with threadpool_limits(1), redirect_stdout(sys.stderr):  # a plug-in memory may print
            result = estimates(source, json.load(sys.stdin)) if job == "estimates" else download(job, source)
    except (InputError, OSError) as error:
        sys.exit(str(error))
    sys.stdout.buffer.write(result)
