import shutil
from pathlib import Path

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.files import atomic
from chargeseg.running.job import run


def main(config: Config, root: Path, result: str) -> None:
    study, _, file = result.partition("/")
    with atomic(root / paths.in_study(study, file)) as scratch:
        shutil.copyfile(root / paths.in_study(str(config.studies[study].extends), file), scratch)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
