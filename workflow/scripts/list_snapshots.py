from chargeseg import paths
from chargeseg.files import write_text
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages) -> None:
    names = stages.record(paths.GRID_SOURCE)["snapshots"]
    write_text(stages.folder / paths.SNAPSHOTS, "".join(f"{name!r}\n" for name in names))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
