from chargeseg.csvfiles import write_csv
from chargeseg.files import sha256, write_json
from chargeseg.grid.layout import branch_table, bus_table
from chargeseg.grid.scenarios import snapshot_names
from chargeseg.inputs.datasets import RTS_24
from chargeseg.inputs.networks import read_network, write_network
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    source = job.params.source
    path = job.input[0] if len(job.input) == 1 and not job.params.folder else job.params.folder or RTS_24
    network = read_network(path)
    buses, branches = bus_table(network), branch_table(network)
    write_network(network, job.output.network)
    write_csv(job.output.buses, buses)
    write_csv(job.output.branches, branches)
    write_json(
        job.output.source,
        {
            **source,
            "sha256": None if path == RTS_24 else sha256(path),
            "buses": len(buses),
            "branches": len(branches),
            "snapshots": snapshot_names(network),
            "notes": network.meta["notes"],
        },
    )


if __name__ == "__main__":
    run(main, globals())
