from chargeseg import paths
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, axis: str, value: str) -> None:
    stages.write(paths.sweep_point(axis, value), stages.sweep_point(axis, float(value)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
