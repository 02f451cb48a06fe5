from chargeseg import paths
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, value: str) -> None:
    found = stages.threshold(float(value), stages.study.sweep_budget)
    stages.write(paths.sweep_point("thresholds", value), found)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
