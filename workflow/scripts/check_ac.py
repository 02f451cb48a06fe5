from functools import lru_cache
from pathlib import Path

from chargeseg.config.grid import ResponseSettings
from chargeseg.csvfiles import write_csv
from chargeseg.files import read_json, write_json
from chargeseg.grid.ac_check import branch_rows, check_ac
from chargeseg.grid.dispatch.response import operating_points
from chargeseg.grid.points import OperatingPoints
from chargeseg.io.grids.networks import load_network
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    folder = Path(job.input.network).parents[1]
    results = {Path(path).relative_to(folder).as_posix(): read_json(path) for path in job.input.results}
    response = ResponseSettings(**job.params.response)

    @lru_cache(maxsize=len(job.input.states) + 1)
    def read_points(path: Path) -> OperatingPoints:
        if path.parent.name == "states":
            return OperatingPoints.read(path)
        # The coincidence only bounds attacks, and these are given.
        return operating_points(load_network(path), response, coincidence=0)

    def points_of(result: str, scenario: str) -> OperatingPoints:
        own = (folder / result).with_suffix(".nc")
        return read_points(own if own.parent.name == "reserve" else folder / "states" / f"{scenario}.nc")

    network = load_network(job.input.network)
    check = check_ac(network, results, points_of, job.params.load_scales, job.params.overload_factor)
    write_json(job.output.check, check)
    write_csv(job.output.branches, branch_rows(check))


if __name__ == "__main__":
    run(main, globals())
