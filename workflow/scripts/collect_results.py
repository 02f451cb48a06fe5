from chargeseg import paths
from chargeseg.report.tidy import all_results
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, folder: str) -> None:
    results = stages.results(stages.config.report.attack_details)
    stages.write(folder + paths.TIDY, all_results(results, sweeps=bool(folder)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
