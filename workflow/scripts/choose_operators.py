from chargeseg import paths
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages) -> None:
    operators = stages.operators
    stages.write(paths.ROW_NOTES, operators.notes(stages.table(paths.SITING_NOTES)))
    stages.write(paths.OPERATORS, operators.summary)
    stages.write(paths.DEVICES, operators.devices)
    stages.write(paths.FLEET, operators.fleet)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
