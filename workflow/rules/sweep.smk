# These jobs dispatch the grid again, at another charging load or hour.
SWEEP_INPUTS = {
    "fleet": "results/{study}/fleet.csv",
    "network": "results/{study}/grid/network.nc",
    "capacity": "results/{study}/charging/capacity.csv",
}
SWEEP_PARAMS = ATTACK_PARAMS | {
    "snapshot": study.value("grid.snapshot"),
    "ratings_mw": study.value("grid.ratings_mw"),
    "response": study.value("response"),
    "coincidence": study.value("charging.coincidence"),
    "growth": study.value("charging.growth"),
    "budget": study.sweep_budget,
}


rule sweep_point:
    """The segments needed at another coincidence or size of fleet."""
    input:
        **SWEEP_INPUTS,
    output:
        r"results/{study}/sweeps/{axis,coincidence|growth}/{value,\d+(\.\d+)?}.json",
    log:
        "results/logs/{study}/sweeps/{axis}/{value}.log",
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    params:
        **SWEEP_PARAMS,
        scenarios=study.value("scenarios"),
        defence=study.defence,
        code=code("sweep_point"),
    script:
        "../scripts/sweep_point.py"


rule sweep_hour:
    """Attack the recommended plans at one of the grid's snapshots."""
    input:
        **SWEEP_INPUTS,
        source="results/{study}/grid/source.json",
        shares=study.swept_shares,
    output:
        r"results/{study}/sweeps/hours/{hour,\d+}.json",
    log:
        "results/logs/{study}/sweeps/hours/{hour}.log",
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    params:
        **SWEEP_PARAMS,
        max_overloads=study.value("defence.max_overloads"),
        scenario=lambda wildcards: study.value("sweeps.hours")(wildcards) or {},
        code=code("sweep_hour"),
    script:
        "../scripts/sweep_hour.py"


rule sweep_lifetime:
    """The budget and the growth at which a plan stops being safe."""
    input:
        **SWEEP_INPUTS,
        states=study.states,
        shares=study.swept_shares,
    output:
        "results/{study}/sweeps/lifetime/{method}.json",
    log:
        "results/logs/{study}/sweeps/lifetime/{method}.log",
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    params:
        **SWEEP_PARAMS,
        max_overloads=study.value("defence.max_overloads"),
        scenarios=study.value("scenarios"),
        max_growth=study.value("sweeps.max_growth"),
        code=code("sweep_lifetime"),
    script:
        "../scripts/sweep_lifetime.py"
