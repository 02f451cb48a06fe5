import shutil
from pathlib import Path

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.files import atomic
from chargeseg.io.downloads.datasets import find_dataset
from chargeseg.io.downloads.fetch import fetch
from chargeseg.running.job import run


def main(config: Config, root: Path, dataset: str, filename: str) -> None:
    known = find_dataset(dataset)
    assert known is not None
    # Snakemake deletes an output before it reruns a job, so the download itself is kept beside it.
    found = fetch(known, config.data_dirs, root / "resources", config.mirrors)
    with atomic(root / paths.dataset(dataset, filename)) as scratch:
        shutil.copyfile(found, scratch)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
