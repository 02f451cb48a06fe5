from chargeseg.csvfiles import write_csv
from chargeseg.files import write_json
from chargeseg.grid.reading import read_grid
from chargeseg.io.downloads.datasets import RTS_24
from chargeseg.io.grids.networks import write_network
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    source = job.params.folder or (job.input.grid[0] if job.input.grid else RTS_24)
    grid = read_grid(source, job.input.coordinates[0] if job.input.coordinates else None)
    write_network(grid.network, job.output.network)
    write_csv(job.output.buses, grid.buses)
    write_csv(job.output.branches, grid.branches)
    write_json(job.output.source, job.params.source | grid.summary)


if __name__ == "__main__":
    run(main, globals())
