from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain) -> None:
    results = {path: chain.record(path) for path in paths.attacks(chain.study)}
    plans = {key.summary: chain.table(key.devices) for key in paths.plans(chain.study)}
    chain.write(paths.CASCADE_CHECK, chain.cascade_check(results, chain.points_of(chain.own_network), plans))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
