from chargeseg.csvfiles import read_device_table, write_csv
from chargeseg.running.job import Job, run
from chargeseg.stages.operators import choose_operators


def main(job: Job) -> None:
    operators = choose_operators(read_device_table(job.input.sited), job.params.naming, job.params.growth)
    write_csv(job.output.devices, operators.devices)
    write_csv(job.output.fleet, operators.fleet)


if __name__ == "__main__":
    run(main, globals())
