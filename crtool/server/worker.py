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
from crtool.errors import InputError
from crtool.inference.doubts import half_life_bounds
from crtool.inference.space import HALF_LIFE
from crtool.storage.study_database_log import read_study_database, study_rows
from crtool.storage.tables_out import write_table
from crtool.studies.context import QUIET
from crtool.studies.families import family_of
from crtool.studies.fit import weigh
from crtool.studies.observed import stored_config


def estimates(path: Path, config: dict[str, Any]) -> bytes:
    """Each session's θ as `infer` finds it, without the checks and the population."""
    record, sessions = read_study_database(path), {}
    if (log := record.log).scored.any():
        settings = settings_from(config, stored_config([path]))
        candidate = family_of(settings, record.task, log, simulated=False).candidate(log)
        posterior = weigh(candidate, log, np.random.default_rng(settings.seed), QUIET)
        columns = {"mean": posterior.mean.tolist(), "interval": posterior.interval.tolist()}
        if (lives := posterior.marginals.get(HALF_LIFE)) is not None:
            columns |= {HALF_LIFE: lives.mean.tolist(), "half_life_interval": lives.interval.tolist()}
            columns |= {"half_life_bound": half_life_bounds(posterior)}
        numbers = {visit.name: visit.enrolment.session for visit in record.visits}
        for index, name in enumerate(log.participants):
            mine = {key: values[index] for key, values in columns.items()}
            sessions[numbers[name]] = mine | {"participant": name}
    return json.dumps({"sessions": sessions, "notes": record.reading.notes}, allow_nan=False).encode()


def export(path: Path, config: dict[str, Any]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write_table(table := Path(folder, "study.csv"), study_rows(read_study_database(path)))
        return table.read_bytes()


if __name__ == "__main__":
    job = {"estimates": estimates, "export": export}[sys.argv[1]]
    try:
        with threadpool_limits(1), redirect_stdout(sys.stderr):  # a plug-in memory may print
            result = job(Path(sys.argv[2]), json.load(sys.stdin))
    except (InputError, OSError) as error:
        sys.exit(str(error))
    sys.stdout.buffer.write(result)
