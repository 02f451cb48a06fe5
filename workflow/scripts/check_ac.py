from chargeseg import paths
from chargeseg.grid.ac_check import branch_rows
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages) -> None:
    results = {path: stages.record(path) for path in paths.attacks(stages.study)}
    check = stages.ac_check(results, stages.points_of(stages.own_network))
    stages.write(paths.AC_CHECK, check)
    stages.write(paths.AC_BRANCHES, branch_rows(check))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
