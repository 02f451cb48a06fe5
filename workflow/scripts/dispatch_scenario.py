from chargeseg import paths
from chargeseg.io.grids.networks import write_network
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, scenario: str) -> None:
    solved, points = stages.dispatcher.solve(scenario, stages.study.scenario(scenario))
    points.write(stages.folder / paths.states(scenario))
    write_network(solved.network, stages.folder / paths.dispatch(scenario, "nc"))
    stages.write(paths.dispatch(scenario), solved.summary())


if __name__ == "__main__":
    run(main, globals()["snakemake"])
