from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.io.grids.networks import write_network
from chargeseg.running.job import run


def main(chain: StoredChain, scenario: str) -> None:
    solved, points = chain.dispatcher.solve(scenario, chain.study.scenario(scenario))
    points.write(chain.folder / paths.states(scenario))
    write_network(solved.network, chain.folder / paths.dispatch(scenario, "nc"))
    chain.write(paths.dispatch(scenario), solved.summary())


if __name__ == "__main__":
    run(main, globals()["snakemake"])
