rule read_grid:
    """Read and check the grid, with all its snapshots."""
    input:
        study.source_files("grid"),
    output:
        network="results/{study}/grid/network.nc",
        buses="results/{study}/grid/buses.csv",
        branches="results/{study}/grid/branches.csv",
        source="results/{study}/grid/source.json",
    log:
        "results/logs/{study}/read_grid.log",
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        source=study.source_credit("grid"),
        folder=study.grid_folder,
        contents=study.source_contents("grid"),
        code=code("read_grid"),
    script:
        "../scripts/read_grid.py"


rule site_devices:
    """Read the register or station table, and put each device at a bus."""
    input:
        register=study.source_files("charging"),
        buses="results/{study}/grid/buses.csv",
    output:
        sited="results/{study}/charging/sited.csv",
        capacity="results/{study}/charging/capacity.csv",
        notes="results/{study}/charging/notes.csv",
        source="results/{study}/charging/source.json",
    log:
        "results/logs/{study}/site_devices.log",
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        source=study.source_credit("charging"),
        contents=study.source_contents("charging"),
        siting=study.charging("siting"),
        code=code("site_devices"),
    script:
        "../scripts/site_devices.py"


rule choose_operators:
    """Group the devices by operator, and mark the hackable ones."""
    input:
        sited="results/{study}/charging/sited.csv",
    output:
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
        scenario=study.scenario,
        snapshot=study.value("grid.snapshot"),
        ratings_mw=study.value("grid.ratings_mw"),
        charging_share=study.charging("load_share"),
        response=study.value("response"),
        code=code("dispatch_scenario"),
    script:
        "../scripts/dispatch_scenario.py"
