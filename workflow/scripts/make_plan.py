from chargeseg import paths
from chargeseg.running.job import run
from chargeseg.running.stamps import code_version
from chargeseg.stages import StoredStages


def main(stages: StoredStages, scenarios: str, budget: str, method: str) -> None:
    key = paths.PlanKey(scenarios, int(budget), method)
    start = stages.study.start_of(*key)
    plan = stages.plan(
        *key,
        start=stages.stored_plan(key._replace(method=start)) if start else None,
        # This is no output, because Snakemake deletes a failed job's outputs.
        checkpoint_file=stages.folder / key.folder / "checkpoint.json",
        code_version=code_version(),
    )
    stages.write_plan(key, plan)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
