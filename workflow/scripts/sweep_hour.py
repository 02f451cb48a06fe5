from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.errors import InputError
from chargeseg.running.job import run


def main(chain: StoredChain, hour: str) -> None:
    snapshots, result = chain.record(paths.GRID_SOURCE)["snapshots"], paths.hour(int(hour))
    if int(hour) >= len(snapshots):
        raise InputError(f"{chain.folder / result}: the grid has {len(snapshots)} snapshots, counted from 0.")
    shares = {key.method: chain.table(key.shares) for key in paths.swept_plans(chain.study)}
    chain.write(result, chain.sweep_hour(snapshots[int(hour)], shares))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
