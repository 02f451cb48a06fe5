from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.report.formats import write_table
from chargeseg.report.results import Results
from chargeseg.report.tables import tabulate
from chargeseg.running.job import run


def main(chain: StoredChain, table: str) -> None:
    write_table(tabulate(table, Results(chain.folder, chain.study)), chain.folder / paths.table(table, "csv"))


if __name__ == "__main__":
    run(globals())
