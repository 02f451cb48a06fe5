from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain, scenarios: str, budget: str, method: str) -> None:
    key = paths.PlanKey(scenarios, int(budget), method)
    margins = chain.margins(chain.stored_plan(key))
    margins.write(chain.folder / key.margins(""))
    chain.write(key.margins("summary.json"), margins.summary)  # This one heeds report.timings.


if __name__ == "__main__":
    run(main, globals()["snakemake"])
