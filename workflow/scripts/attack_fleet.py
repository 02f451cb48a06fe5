from chargeseg import paths
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, scenario: str, budget: str) -> None:
    stages.write(paths.threat(scenario, int(budget)), stages.threat(scenario, int(budget)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
