from chargeseg.csvfiles import read_csv, read_device_table, write_csv
from chargeseg.files import write_json
from chargeseg.io.fleets import choose_operators
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    sited = read_device_table(job.input.sited)
    row_notes = read_csv(job.input.row_notes, text=("device", "action", "reason"))
    operators = choose_operators(sited, job.params.naming, job.params.growth, job.output.notes)
    write_csv(job.output.notes, operators.notes(row_notes))
    write_json(job.output.summary, operators.summary)
    write_csv(job.output.devices, operators.devices)
    write_csv(job.output.fleet, operators.fleet)


if __name__ == "__main__":
    run(main, globals())
