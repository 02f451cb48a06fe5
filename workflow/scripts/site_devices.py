from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain) -> None:
    sited = chain.sited
    chain.write(paths.SITED, sited.devices)
    chain.write(paths.CAPACITY, sited.capacity_mw.reset_index())
    chain.write(paths.SITING_NOTES, sited.notes)
    chain.write(paths.CHARGING_SOURCE, sited.summary)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
