from chargeseg import paths
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, scenarios: str, budget: str, method: str) -> None:
    key = paths.PlanKey(scenarios, int(budget), method)
    margins = stages.margins(stages.stored_plan(key))
    margins.write(stages.folder / key.margins(""))
    stages.write(key.margins("summary.json"), margins.summary)  # This one heeds report.timings.


if __name__ == "__main__":
    run(main, globals()["snakemake"])
