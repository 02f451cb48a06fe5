from functools import cache
from pathlib import Path

from chargeseg.csvfiles import write_csv
from chargeseg.dispatch.points import OperatingPoints
from chargeseg.files import read_json, write_json
from chargeseg.inputs.grids.networks import load_network
from chargeseg.running.job import Job, run
from chargeseg.stages.ac import branch_rows, check_ac


def main(job: Job) -> None:
    folder = Path(job.input.network).parents[1]
    results = {Path(path).relative_to(folder).as_posix(): read_json(path) for path in job.input.results}
    read_points = cache(OperatingPoints.read)

    def points_of(result: str, scenario: str) -> OperatingPoints:
        return read_points(folder / "states" / f"{scenario}.nc")

    network = load_network(job.input.network)
    check = check_ac(network, results, points_of, job.params.load_scales, job.params.overload_factor)
    write_json(job.output.check, check)
    write_csv(job.output.branches, branch_rows(check))


if __name__ == "__main__":
    run(main, globals())
