from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.io.grids.networks import write_network
from chargeseg.running.job import run


def main(chain: StoredChain, scenarios: str, budget: str, method: str, scenario: str) -> None:
    key = paths.PlanKey(scenarios, int(budget), method)
    margin = chain.line_margin(chain.table(key.devices), scenario, key.budget, method)
    write_network(margin.network, chain.folder / key.reserve(scenario, "nc"))
    chain.write_proven(key.reserve(scenario), margin.summary, margin.certificate)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
