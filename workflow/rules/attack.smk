rule attack_fleet:
    """The worst attack on the unsegmented fleet."""
    input:
        **ATTACK_INPUTS,
    output:
        "results/{study}/threat/{scenario}-{budget}.json",
    log:
        "results/logs/{study}/threat/{scenario}-{budget}.log",
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    params:
        **ATTACK_PARAMS,
        confirm_up_to=lambda wildcards: study.of(wildcards).defence.confirmed_threat,
        code=code("attack_fleet"),
    script:
        "../scripts/attack_fleet.py"
