from chargeseg import paths
from chargeseg.errors import InputError
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, hour: str) -> None:
    snapshots, result = stages.record(paths.GRID_SOURCE)["snapshots"], paths.hour(int(hour))
    if int(hour) >= len(snapshots):
        raise InputError(
            f"{stages.folder / result}: the grid has {len(snapshots)} snapshots, counted from 0."
        )
    shares = {key.method: stages.table(key.shares) for key in paths.swept_plans(stages.study)}
    stages.write(result, stages.sweep_hour(snapshots[int(hour)], shares))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
