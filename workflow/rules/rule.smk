ruleorder: make_rule > make_plan


rule make_rule:
    """Make a rule that each operator can follow alone, and attack the plan that follows from it."""
    input:
        **ATTACK_INPUTS,
        devices="results/{study}/charging/devices.csv",
        buses="results/{study}/grid/buses.csv",
    output:
        summary="results/{study}/plans/{scenarios}-{budget}/{method}/summary.json",
        shares="results/{study}/plans/{scenarios}-{budget}/{method}/shares.csv",
        devices="results/{study}/plans/{scenarios}-{budget}/{method}/devices.csv",
        weights="results/{study}/plans/{scenarios}-{budget}/{method}/rule.csv",
        buses="results/{study}/plans/{scenarios}-{budget}/{method}/buses.csv",
        about="results/{study}/plans/{scenarios}-{budget}/{method}/rule.json",
    log:
        "results/logs/{study}/plans/{scenarios}-{budget}/{method}.log",
    wildcard_constraints:
        method="rule",
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    params:
        **ATTACK_PARAMS,
        defence=study.defence,
        siting=study.charging("siting"),
        growth=study.value("charging.growth"),
        code=code("make_rule"),
    script:
        "../scripts/make_rule.py"
