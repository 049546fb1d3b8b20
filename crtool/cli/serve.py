"""`crtool serve`: a live study in participants' browsers."""

import hashlib
import ipaddress
import secrets
from contextlib import closing
from pathlib import Path

from crtool.cli import terminal
from crtool.cli.job import Job, Report
from crtool.io.hdf5 import assistant_file
from crtool.live.database import DATABASE_SUFFIXES
from crtool.live.monitor import Monitor
from crtool.live.server import create_app, link_to, listen, run_server
from crtool.live.study import LiveStudy
from crtool.workflows.simulate import assistant_for

DEFAULT_OUTPUT = Path("study.sqlite")  # not in the run's own folder, so that the same command finds it again
WORKER = "crtool.cli.worker"


def run_serve(job: Job) -> Report:
    job.asked_output = job.asked_output or DEFAULT_OUTPUT
    output, token = job.output(DEFAULT_OUTPUT.name, DATABASE_SUFFIXES), secrets.token_urlsafe(24)
    with listen(job.options["host"], job.options["port"]) as listener, closing(_study(job, output)) as study:
        app = create_app(study, Monitor(output, job.values, WORKER), token, terminal.complain)
        link = link_to(listener)
        if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
            terminal.say("Other machines can reach this, and it is not encrypted. Put HTTPS in front of it.")
        lines = (
            f"Answers go to {output}, which has {study.enrolled:,} sessions. Ctrl-C stops the server.",
            f"Participants:  {link}",
            f"Researcher:    {link}researcher#{token}",
        )
        run_server(app, listener, lambda: terminal.show(*lines))
        count = study.enrolled
    return Report(
        {"output": output, "sessions": count},
        [f"Stopped. {output} has {count:,} sessions. The same command carries on with them."],
    )


def _study(job: Job, output: Path) -> LiveStudy:
    if "assistant" not in job.inputs:
        return LiveStudy(output, job.settings())
    [path] = job.inputs["assistant"]
    helping = assistant_file.load(path)
    settings = job.settings(helping.config, ("env", "memory"))
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return LiveStudy(output, settings, assistant_for(helping, path, settings), digest)
