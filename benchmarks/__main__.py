"""`python -m benchmarks [NAME ...]`. It exits 1 on a regression or a crash, and only reports unmet goals."""

import sys
import traceback
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.measure import Verdict

NAMES = [
    path.stem for path in sorted(Path(__file__).parent.glob("[a-z]*.py")) if "\ndef run()" in path.read_text()
]


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()}. They are: {', '.join(NAMES)}.")
    lines: dict[Verdict, list[str]] = {verdict: [] for verdict in Verdict}
    crashes = []
    for name in names or NAMES:
        try:
            with threadpool_limits(1):
                for result in import_module(f"benchmarks.{name}").run():
                    print(line := f"{name:<10} {result}", flush=True)
                    lines[result.verdict].append(line)
        except Exception as error:  # the others are still worth their time
            traceback.print_exc()
            crashes.append(f"{name:<10} {error!r}")
    summary = {
        "Goals not yet reached": lines[Verdict.NOT_YET],
        "Regressions": lines[Verdict.REGRESSION],
        "Crashes": crashes,
    }
    for heading, listed in summary.items():
        print(f"\n{heading}: {len(listed)}", *listed, sep="\n")
    return int(bool(lines[Verdict.REGRESSION] or crashes))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
