from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run
from chargeseg.running.stamps import code_version


def main(chain: StoredChain, scenarios: str, budget: str, method: str) -> None:
    key = paths.PlanKey(scenarios, int(budget), method)
    start = chain.study.start_of(*key)
    plan = chain.plan(
        *key,
        start=chain.stored_plan(key._replace(method=start)) if start else None,
        # This is no output, because Snakemake deletes a failed job's outputs.
        checkpoint_file=chain.folder / key.folder / "checkpoint.json",
        code_version=code_version(),
    )
    chain.write_plan(key, plan)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
