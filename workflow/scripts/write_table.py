from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.report.formats import write_table
from chargeseg.report.tables import tabulate
from chargeseg.running.job import run


def main(chain: StoredChain, table: str) -> None:
    write_table(tabulate(table, chain.results()), chain.folder / paths.table(table, "csv"))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
