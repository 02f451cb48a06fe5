from chargeseg.csvfiles import write_csv
from chargeseg.grid.fleet import fleet_of, name_operators
from chargeseg.running.job import Job, run
from chargeseg.running.results import read_device_table


def main(job: Job) -> None:
    devices = name_operators(read_device_table(job.input.sited), **job.params.naming)
    devices["power_kw"] *= job.params.growth
    write_csv(job.output.devices, devices[["device", "operator", "bus", "site", "power_kw", "hackable"]])
    write_csv(job.output.fleet, fleet_of(devices))


if __name__ == "__main__":
    run(main, globals())
