"""Time each job beside what a user would otherwise write, and print a table."""

import argparse
import importlib
from pathlib import Path

NAMES = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*"))


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--large", action="store_true", help="run the long jobs instead")
    options = parser.parse_args()
    print("| Job | Result | Target |\n|:--|:--|:--|")
    for name in options.only:
        module = importlib.import_module(f"tests.benchmarks.bench_{name}")
        for row in getattr(module, "run_large", tuple)() if options.large else module.run():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
