from chargeseg import paths
from chargeseg.config.methods import method_named
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages) -> None:
    results = {path: stages.record(path) for path in paths.attacks(stages.study)}
    # A plan that always comes with its line limits allows no single overload.
    alone = [key for key in paths.plans(stages.study) if not method_named(key.method).has_margins]
    plans = {key.summary: stages.table(key.devices) for key in alone}
    stages.write(
        paths.CASCADE_CHECK, stages.cascade_check(results, stages.points_of(stages.own_network), plans)
    )


if __name__ == "__main__":
    run(main, globals()["snakemake"])
