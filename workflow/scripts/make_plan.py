from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run
from chargeseg.running.stamps import code_version


def main(chain: StoredChain, scenarios: str, budget: str, method: str) -> None:
    key = paths.PlanKey(scenarios, int(budget), method)
    plan = chain.plan(
        *key,
        best=chain.record(key._replace(method="best").summary) if method == "deployable" else None,
        # Not an output, because Snakemake deletes a failed job's outputs.
        checkpoint=chain.folder / key.folder / "checkpoint.json",
        code_version=code_version("make_plan"),
    )
    chain.write_plan(key, plan)


if __name__ == "__main__":
    run(globals())
