from chargeseg.csvfiles import read_csv, write_csv
from chargeseg.files import write_json
from chargeseg.io.fleets import site_chargers
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    source, buses = job.params.source, read_csv(job.input.buses, text=("bus", "voltages_kv"))
    notes_in = f"results/{job.wildcards.study}/charging/notes.csv"
    chargers = site_chargers(
        job.input.register[0],
        buses,
        job.params.siting,
        reading=job.params.reading,
        source=source["source"],
        notes_in=notes_in,
    )
    write_csv(job.output.sited, chargers.devices)
    write_csv(job.output.capacity, chargers.capacity_mw.reset_index())
    write_csv(job.output.row_notes, chargers.notes)
    write_json(job.output.source, source | chargers.summary)


if __name__ == "__main__":
    run(main, globals())
