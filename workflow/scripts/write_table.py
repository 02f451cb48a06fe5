from chargeseg import paths
from chargeseg.report.formats import write_table
from chargeseg.report.tables import tabulate
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, table: str) -> None:
    write_table(tabulate(table, stages.results()), stages.folder / paths.table(table, "csv"))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
