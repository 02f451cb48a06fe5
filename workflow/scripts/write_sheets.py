from chargeseg.report.sheets import write_sheets
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages) -> None:
    write_sheets(stages.results(stages.config.report.attack_details))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
