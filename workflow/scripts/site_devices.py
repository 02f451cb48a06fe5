from chargeseg.csvfiles import read_csv, write_csv
from chargeseg.files import sha256, write_json
from chargeseg.grid.fleet import bus_capacity_mw
from chargeseg.grid.published import account_for
from chargeseg.grid.siting import site_devices
from chargeseg.inputs.datasets import find_dataset
from chargeseg.inputs.devices import read_devices
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    siting, source, path = job.params.siting, job.params.source, job.input.register[0]
    reading = read_devices(path, siting["max_rejected_share"])
    sited = site_devices(reading, read_csv(job.input.buses, text=("bus", "voltages_kv")), **siting)
    totals = account_for(sited, find_dataset(source["source"]), job.output.notes)
    write_csv(job.output.sited, sited.devices)
    write_csv(job.output.capacity, bus_capacity_mw(sited.devices).reset_index())
    write_csv(job.output.notes, sited.notes)
    write_json(job.output.source, {**source, "sha256": sha256(path), **totals})


if __name__ == "__main__":
    run(main, globals())
