from chargeseg import paths
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, made_for: str, method: str, scenarios: str, budget: str) -> None:
    key = paths.PlanKey.of(made_for, method)
    verdict = stages.check(stages.table(key.shares), scenarios, int(budget))
    stages.write(paths.check(made_for, method, scenarios, int(budget)), verdict)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
