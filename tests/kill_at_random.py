"""Kills `crtool simulate` at random moments, and opens every file that each kill leaves."""

import io
import json
import os
import random
import shutil
import signal
import time
from collections import Counter
from pathlib import Path

from crtool.cli import app, users
from crtool.report.kinds import load_any

COMMAND = "simulate env=delayed_response policy=exact memory.theta=0.3 steps=30 store=s --output user.h5"
KILLS = 50
STORE = Path("s")
run_job, open_file = users.run_simulate, io.open


class SlowFile(io.FileIO):
    """Stalls halfway through a write. On a real disk a write is so brief that few kills would hit one."""

    def write(self, content):
        half = super().write(content[: len(content) // 2])
        time.sleep(0.08)
        return half + super().write(content[half:])


def open_slowly(path, mode="r", *arguments, **options):
    return SlowFile(path, mode) if mode in ("wb", "xb") else open_file(path, mode, *arguments, **options)


def repeat_until_killed(job):
    io.open = open_slowly
    try:
        while True:
            shutil.rmtree(STORE, ignore_errors=True)  # so that each run writes a policy too
            run_job(job)
    finally:
        os._exit(1)


def run_and_kill(job):
    report, moments, seen = run_job(job), random.Random(0), Counter()
    while seen["kills"] < KILLS or not (seen["cut trajectory"] and seen["cut policy"] and seen["policy"]):
        if not (child := os.fork()):
            repeat_until_killed(job)
        time.sleep(moments.uniform(0, 0.35))
        os.kill(child, signal.SIGKILL)
        seen["kills"] += 1
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
        seen.update(load_any(path)[0] for path in Path().rglob("*.h5"))
        for partial in list(Path().rglob(".*.partial")):
            seen["cut policy" if partial.parent == STORE else "cut trajectory"] += 1
            partial.unlink()
    Path("seen.json").write_text(json.dumps(seen))
    return report


if __name__ == "__main__":
    users.run_simulate = (
        run_and_kill  # forking here keeps Hydra's slow start, which writes no result, out of it
    )
    app(COMMAND.split())
