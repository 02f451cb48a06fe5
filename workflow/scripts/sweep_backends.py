from chargeseg import paths
from chargeseg.config.study import ALL
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, method: str) -> None:
    key, largest = paths.PlanKey(ALL, stages.study.sweep_budget, method), stages.study.sweeps.shared_backends
    found = stages.shared_backends(stages.table(key.devices), key.scenario, key.budget, largest)
    stages.write(paths.backends(method), found)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
