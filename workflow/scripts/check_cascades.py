from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.config.methods import method_named
from chargeseg.running.job import run


def main(chain: StoredChain) -> None:
    results = {path: chain.record(path) for path in paths.attacks(chain.study)}
    # A plan that always comes with its line limits allows no single overload.
    alone = [key for key in paths.plans(chain.study) if not method_named(key.method).has_margins]
    plans = {key.summary: chain.table(key.devices) for key in alone}
    chain.write(paths.CASCADE_CHECK, chain.cascade_check(results, chain.points_of(chain.own_network), plans))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
