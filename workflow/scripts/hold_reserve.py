from chargeseg import paths
from chargeseg.io.grids.networks import write_network
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, scenarios: str, budget: str, method: str, scenario: str) -> None:
    key = paths.PlanKey(scenarios, int(budget), method)
    margin = stages.line_margin(stages.table(key.devices), scenario, key.budget, method)
    write_network(margin.network, stages.folder / key.reserve(scenario, "nc"))
    stages.write_proven(key.reserve(scenario), margin.summary, margin.certificate)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
