from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain) -> None:
    operators = chain.operators
    chain.write(paths.ROW_NOTES, operators.notes(chain.table(paths.SITING_NOTES)))
    chain.write(paths.OPERATORS, operators.summary)
    chain.write(paths.DEVICES, operators.devices)
    chain.write(paths.FLEET, operators.fleet)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
