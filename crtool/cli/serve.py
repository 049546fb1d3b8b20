"""`crtool serve` and `crtool backup`: a live study in participants' browsers, and a copy of its file."""

import hashlib
import ipaddress
import secrets
import time
from contextlib import closing
from pathlib import Path

from crtool.cli import terminal
from crtool.cli.job import Job, Report, check_output
from crtool.config.arms import arm_values, assistants_of
from crtool.config.build import settings_from
from crtool.config.validation import validated
from crtool.core.errors import InputError
from crtool.core.paradigm import paradigm_of
from crtool.io.hdf5 import assistant_file
from crtool.live.database import DATABASE_SUFFIXES, is_study_database, write_copy
from crtool.live.monitor import Monitor
from crtool.live.records import read_progress
from crtool.live.server import create_app, link_to, listen, run_server
from crtool.live.setup import Arm, blaming_arm, changed_keys
from crtool.live.study import LiveStudy
from crtool.settings import ServeSettings, Settings
from crtool.workflows.simulate import assistant_for

DEFAULT_OUTPUT = Path("study.sqlite")  # not in the run's own folder, so that the same command finds it again
WORKER = "crtool.cli.worker"
_OF_ASSISTANT = ("env", "memory")


def run_serve(job: Job) -> Report:
    job.asked_output = job.asked_output or DEFAULT_OUTPUT
    output, token = job.output(DEFAULT_OUTPUT.name, DATABASE_SUFFIXES), secrets.token_urlsafe(24)
    with (
        listen(job.options["host"], job.options["port"]) as listener,
        closing(open_study(job, output)) as study,
    ):
        app = create_app(study, Monitor(output, job.values, WORKER), token, terminal.complain)
        link = link_to(listener)
        if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
            terminal.say("Other machines can reach this, and it is not encrypted. Put HTTPS in front of it.")
        for remark in study.setup.remarks():
            terminal.say(remark)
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


def open_study(job: Job, output: Path) -> LiveStudy:
    """The first assistant brings the task and the memory, for every arm."""
    listed = validated("serve", job.values.get("serve", {}), ServeSettings).arms
    [common] = job.inputs.get("assistant", [None])
    paths = assistants_of(listed or {}, common)
    files = {path: assistant_file.load(path) for path in (common, *paths.values()) if path is not None}
    stored = next((file.config for file in files.values()), None)
    settings = job.settings(stored, _OF_ASSISTANT)

    def arm(own: Settings, path: Path | None) -> Arm:
        if path is None:
            return Arm(own)
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        if changed_keys(files[path].config, stored or {}, ["env"]):
            raise InputError(f"{path} was made for another task than the study's other assistant.")
        return Arm(own, assistant_for(files[path], path, own), digest)

    if listed is None:
        return LiveStudy(output, *arm(settings, common))
    shared, arms = arm(settings, next(iter(files), None)), {}
    for name, values in arm_values(job.values, listed, paradigm_of(shared.task).procedure().dealt_by).items():
        with blaming_arm(name):
            arms[name] = arm(settings_from(values, stored, _OF_ASSISTANT), paths[name])
    return LiveStudy(output, settings, shared.assistant, arms=arms)


def run_backup(source: Path, output: Path | None) -> Report:
    if not is_study_database(source):
        raise InputError(
            f"{source} {'is not the file of a live study' if source.exists() else 'does not exist'}."
        )
    output = output or source.with_name(f"{source.stem}-{time.strftime('%Y-%m-%d_%H-%M-%S')}.sqlite")
    check_output(output, DATABASE_SUFFIXES, [source])
    for taken in (output, output.with_name(f"{output.name}-wal")):
        if taken.exists():
            raise InputError(f"{taken} exists, and may hold a study. Choose another --output.")
    write_copy(source, output)
    count = len(read_progress(output))
    return Report({"output": output, "sessions": count}, [f"Wrote {output}, with {count:,} sessions."])
