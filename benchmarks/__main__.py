"""`python -m benchmarks [NAME ...]`. It exits 1 if a target is missed."""

import sys
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

NAMES = [
    path.stem for path in sorted(Path(__file__).parent.glob("[a-z]*.py")) if "\ndef run()" in path.read_text()
]


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()}. They are: {', '.join(NAMES)}.")
    missed = 0
    for name in names or NAMES:
        with threadpool_limits(1):
            for result in import_module(f"benchmarks.{name}").run():
                print(f"{name:<10} {result}", flush=True)
                missed += not result.met
    return int(missed > 0)


sys.exit(main(sys.argv[1:]))
