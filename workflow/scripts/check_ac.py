from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.grid.ac_check import branch_rows
from chargeseg.running.job import run


def main(chain: StoredChain) -> None:
    results = {path: chain.record(path) for path in paths.attacks(chain.study)}
    check = chain.ac_check(results, chain.points_of(chain.own_network))
    chain.write(paths.AC_CHECK, check)
    chain.write(paths.AC_BRANCHES, branch_rows(check))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
