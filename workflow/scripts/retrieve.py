import shutil
from pathlib import Path

from chargeseg.config.loading import load_config
from chargeseg.files import atomic
from chargeseg.io.downloads.datasets import find_dataset
from chargeseg.io.downloads.fetch import fetch
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    config, dataset = load_config(job.config), find_dataset(job.wildcards.dataset)
    assert dataset is not None
    # Snakemake deletes an output before it reruns a job, so the download itself is kept beside it.
    found = fetch(dataset, config.data_dirs, Path(job.output[0]).parents[2], config.mirrors)
    with atomic(job.output[0]) as scratch:
        shutil.copyfile(found, scratch)


if __name__ == "__main__":
    run(main, globals())
