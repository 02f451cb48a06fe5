from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain, axis: str, value: str) -> None:
    chain.write(paths.sweep_point(axis, value), chain.sweep_point(axis, float(value)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
