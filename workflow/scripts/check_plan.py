from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain, made_for: str, method: str, scenarios: str, budget: str) -> None:
    key = paths.PlanKey.of(made_for, method)
    verdict = chain.check(chain.table(key.shares), scenarios, int(budget))
    chain.write(paths.check(made_for, method, scenarios, int(budget)), verdict)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
