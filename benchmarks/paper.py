"""The whole workflow from raw files, and then again with nothing changed."""

import argparse

from benchmarks.harness import print_header, print_row, snakemake


def main() -> None:
    parser = argparse.ArgumentParser(description=f"{__doc__} Other arguments go to Snakemake.")
    parser.add_argument("--cores", default="2")
    options, others = parser.parse_known_args()
    print_header("Run", "s", "Largest job, MB")
    for name, flags in (("Every job", ["--forceall"]), ("Nothing changed", [])):
        cost = snakemake(*flags, "--cores", options.cores, *others)
        print_row([name, f"{cost.seconds:.1f}", f"{cost.peak_mb:.0f}"])


if __name__ == "__main__":
    main()
