from chargeseg import paths
from chargeseg.io.downloads.datasets import RTS_24, find_dataset
from chargeseg.io.grids.networks import write_network
from chargeseg.running.job import run
from chargeseg.stages import StoredStages

_RTS_24_CREDIT = "IEEE Reliability Test System (1979), as shipped with PYPOWER"


def main(stages: StoredStages) -> None:
    grid, source = stages.grid, stages.study.grid.source
    dataset = find_dataset(source)
    credit = dataset.credit if dataset else _RTS_24_CREDIT if source == RTS_24 else None
    write_network(grid.network, stages.folder / paths.NETWORK)
    stages.write(paths.BUSES, grid.buses)
    stages.write(paths.BRANCHES, grid.branches)
    stages.write(paths.GRID_SOURCE, {"source": source, "credit": credit, **grid.summary})


if __name__ == "__main__":
    run(main, globals()["snakemake"])
