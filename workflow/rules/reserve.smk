rule hold_reserve:
    """Dispatch a scenario so that no attack on a plan's devices overloads anything, and attack the result."""
    input:
        network="results/{study}/grid/network.nc",
        capacity="results/{study}/charging/capacity.csv",
        fleet="results/{study}/fleet.csv",
        devices="results/{study}/plans/{scenarios}-{budget}/{method}/devices.csv",
    output:
        network="results/{study}/plans/{scenarios}-{budget}/{method}/reserve/{scenario}.nc",
        summary="results/{study}/plans/{scenarios}-{budget}/{method}/reserve/{scenario}.json",
    log:
        "results/logs/{study}/reserves/{scenarios}-{budget}/{method}/{scenario}.log",
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    params:
        **ATTACK_PARAMS,
        **DISPATCH_PARAMS,
        scenario=study.scenario,
        code=code("hold_reserve"),
    script:
        "../scripts/hold_reserve.py"
