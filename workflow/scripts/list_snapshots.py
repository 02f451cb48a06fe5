from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.files import write_text
from chargeseg.running.job import run


def main(chain: StoredChain) -> None:
    names = chain.record(paths.GRID_SOURCE)["snapshots"]
    write_text(chain.folder / paths.SNAPSHOTS, "".join(f"{name!r}\n" for name in names))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
