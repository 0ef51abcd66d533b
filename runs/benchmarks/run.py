"""Run the benchmarks and print them as a Markdown table."""

import argparse
import os
import sys
from pathlib import Path

# Before NumPy loads, so that the baselines and the workers use one thread too.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def main() -> None:
    import rivals
    import scaling

    parser = argparse.ArgumentParser(description=__doc__)
    groups = ["spdes", "pyritz", "steps", "points", "dimensions", "sweeps", "droplets", "tasks"]
    parser.add_argument("--only", nargs="+", choices=groups, default=groups)
    parser.add_argument("--pyritz", type=Path, help="a checkout of lukastk/PyRitz; needs nlopt")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plot")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    if options.pyritz:
        sys.path.insert(0, str(options.pyritz))
    runs = {
        "spdes": lambda: rivals.spdes(options.output),
        "pyritz": rivals.pyritz if options.pyritz else list,
    }
    print("| Case | Measured |\n|---|---|")
    for group in options.only:
        for row in (runs.get(group) or getattr(scaling, group))():
            print(f"| {row.case} | {row.measured} |", flush=True)


if __name__ == "__main__":
    main()
