import shutil

from chargeseg import paths
from chargeseg.files import atomic
from chargeseg.io.downloads.datasets import find_dataset
from chargeseg.io.downloads.fetch import fetch
from chargeseg.running.job import run
from chargeseg.running.steps import Steps


def main(steps: Steps, dataset: str, filename: str) -> None:
    config, known = steps.config, find_dataset(dataset)
    assert known is not None
    # Snakemake deletes an output before it reruns a job, so the download itself is kept beside it.
    found = fetch(known, config.data_dirs, steps.root / "resources", config.mirrors)
    with atomic(steps.root / paths.dataset(dataset, filename)) as scratch:
        shutil.copyfile(found, scratch)


if __name__ == "__main__":
    run(globals())
