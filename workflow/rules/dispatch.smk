# What every job that dispatches depends on, beside its scenarios.
DISPATCH_PARAMS = {
    "snapshot": study.value("grid.snapshot"),
    "ratings_mw": study.value("grid.ratings_mw"),
    "coincidence": study.value("charging.coincidence"),
    "growth": study.value("charging.growth"),
    "response": study.value("response"),
}


rule dispatch_scenario:
    """The cheapest dispatch with the charging load, and the operating point that attacks start from."""
    input:
        network="results/{study}/grid/network.nc",
        capacity="results/{study}/charging/capacity.csv",
    output:
        network="results/{study}/dispatch/{scenario}.nc",
        summary="results/{study}/dispatch/{scenario}.json",
        state="results/{study}/states/{scenario}.nc",
    log:
        "results/logs/{study}/dispatch/{scenario}.log",
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        **DISPATCH_PARAMS,
        scenario=study.scenario,
        code=code("dispatch_scenario"),
    script:
        "../scripts/dispatch_scenario.py"
