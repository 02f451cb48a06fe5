from chargeseg.report.page import write_page
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, folder: str) -> None:
    results = stages.results(stages.config.report.attack_details)
    write_page([results], stages.config, stages.folder / folder, sweeps=bool(folder))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
