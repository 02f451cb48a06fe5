from chargeseg import paths
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages) -> None:
    sited = stages.sited
    stages.write(paths.SITED, sited.devices)
    stages.write(paths.CAPACITY, sited.capacity_mw.reset_index())
    stages.write(paths.SITING_NOTES, sited.notes)
    stages.write(paths.CHARGING_SOURCE, sited.summary)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
