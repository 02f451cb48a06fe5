rule site_devices:
    """Read the register or station table, and put each device at a bus."""
    input:
        register=study.source_files("charging"),
        buses="results/{study}/grid/buses.csv",
    output:
        sited="results/{study}/charging/sited.csv",
        capacity="results/{study}/charging/capacity.csv",
        row_notes="results/{study}/charging/row_notes.csv",
        source="results/{study}/charging/source.json",
    log:
        "results/logs/{study}/site_devices.log",
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        source=study.source_credit("charging"),
        contents=study.source_contents("charging"),
        reading=study.charging("reading"),
        siting=study.charging("siting"),
        code=code("site_devices"),
    script:
        "../scripts/site_devices.py"


rule choose_operators:
    """Group the devices by operator, and mark the hackable ones."""
    input:
        sited="results/{study}/charging/sited.csv",
        row_notes="results/{study}/charging/row_notes.csv",
    output:
        notes="results/{study}/charging/notes.csv",
        summary="results/{study}/charging/operators.json",
        devices="results/{study}/charging/devices.csv",
        fleet="results/{study}/fleet.csv",
    log:
        "results/logs/{study}/choose_operators.log",
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        naming=study.charging("naming"),
        growth=study.value("charging.growth"),
        code=code("choose_operators"),
    script:
        "../scripts/choose_operators.py"
