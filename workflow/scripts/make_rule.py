from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain, scenarios: str, budget: str, method: str) -> None:
    key = paths.PlanKey(scenarios, int(budget), method)
    plan = chain.weighted_cap(key.scenario, key.budget)
    plan.publish(chain.folder / key.folder)
    chain.write_plan(key, plan)


if __name__ == "__main__":
    run(globals())
