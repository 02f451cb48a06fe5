import logging

from chargeseg.csvfiles import read_csv, write_csv
from chargeseg.files import sha256, write_json
from chargeseg.grid.published import compare_with_published
from chargeseg.grid.siting import site_devices
from chargeseg.inputs.datasets import find_dataset
from chargeseg.inputs.devices import read_devices
from chargeseg.running.job import Job, run

logger = logging.getLogger("chargeseg")


def main(job: Job) -> None:
    siting, source = job.params.siting, job.params.source
    reading = read_devices(job.input.register[0], siting["max_rejected_share"])
    sited = site_devices(reading, read_csv(job.input.buses, text=("bus", "voltages_kv")), **siting)
    dataset = find_dataset(source["source"])
    comparison = compare_with_published(dataset, sited) if dataset else []
    for row in comparison:
        if not row["matches"]:
            logger.warning("%(quantity)s: read %(read)s, but the published figure is %(published)s.", row)
    summary = sited.summary()
    logger.info("Read %d devices with %.3f MW.", summary["devices"], summary["capacity_mw"])
    for action, rows in sited.notes.groupby("action"):
        lines, power_mw = rows["line"].nunique(), rows.drop_duplicates("line")["power_kw"].sum() / 1000
        logger.warning("%s: %d rows with %.3f MW, listed in %s.", action, lines, power_mw, job.output.notes)
    capacity_mw = (sited.devices.sort_values("power_kw").groupby("bus")["power_kw"].sum() / 1000).round(9)
    write_csv(job.output.sited, sited.devices)
    write_csv(job.output.capacity, capacity_mw.rename("capacity_mw").reset_index())
    write_csv(job.output.notes, sited.notes)
    write_json(
        job.output.source,
        {**source, "sha256": sha256(job.input.register[0]), **summary, "published_totals": comparison},
    )


if __name__ == "__main__":
    run(main, globals())
