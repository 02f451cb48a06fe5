from pathlib import Path

from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.config.study import Config
from chargeseg.report.writing import write_page
from chargeseg.running.job import run


def main(config: Config, root: Path) -> None:
    studies = [
        StoredChain(name, config, root).results(config.report.attack_details) for name in config.studies
    ]
    write_page(studies, config, root / paths.RESULTS)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
