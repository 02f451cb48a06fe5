rule read_grid:
    """Read and check the grid, with all its snapshots."""
    input:
        grid=study.source_files("grid"),
        coordinates=study.coordinates_file,
    output:
        network="results/{study}/grid/network.nc",
        buses="results/{study}/grid/buses.csv",
        branches="results/{study}/grid/branches.csv",
        source="results/{study}/grid/source.json",
    log:
        "results/logs/{study}/read_grid.log",
    # Every other stage waits for it.
    priority: 1
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        source=study.source_credit("grid"),
        folder=study.grid_folder,
        contents=study.source_contents("grid"),
        coordinates=study.coordinates_contents,
        code=code("read_grid"),
    script:
        "../scripts/read_grid.py"
