from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.io.downloads.datasets import RTS_24, find_dataset
from chargeseg.io.grids.networks import write_network
from chargeseg.running.job import run

_RTS_24_CREDIT = "IEEE Reliability Test System (1979), as shipped with PYPOWER"


def main(chain: StoredChain) -> None:
    grid, source = chain.grid, chain.study.grid.source
    dataset = find_dataset(source)
    credit = dataset.credit if dataset else _RTS_24_CREDIT if source == RTS_24 else None
    write_network(grid.network, chain.folder / paths.NETWORK)
    chain.write(paths.BUSES, grid.buses)
    chain.write(paths.BRANCHES, grid.branches)
    chain.write(paths.GRID_SOURCE, {"source": source, "credit": credit, **grid.summary})


if __name__ == "__main__":
    run(main, globals()["snakemake"])
