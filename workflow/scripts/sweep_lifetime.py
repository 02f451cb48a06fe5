from chargeseg import paths
from chargeseg.config.study import ALL
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, method: str) -> None:
    shares = stages.table(paths.PlanKey(ALL, stages.study.sweep_budget, method).shares)
    stages.write(paths.lifetime(method), stages.lifetime(method, shares))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
