from chargeseg.running.targets import attack_files


rule check_ac:
    """Replay each reported worst attack in an AC power flow."""
    input:
        network="results/{study}/grid/network.nc",
        results=lambda wildcards: attack_files(wildcards.study, study.of(wildcards), ".json"),
        reserves=lambda wildcards: attack_files(wildcards.study, study.of(wildcards), ".nc"),
        states=lambda wildcards: expand(
            "results/{{study}}/states/{scenario}.nc",
            scenario=study.of(wildcards).threat_scenarios,
        ),
    output:
        check="results/{study}/ac/check.json",
        branches="results/{study}/ac/branches.csv",
    log:
        "results/logs/{study}/check_ac.log",
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        load_scales=study.load_scales,
        response=study.value("response"),
        overload_factor=study.value("attack.overload_factor"),
        code=code("check_ac"),
    script:
        "../scripts/check_ac.py"
