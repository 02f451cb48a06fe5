from chargeseg.files import write_json
from chargeseg.running.job import Job, run
from chargeseg.running.results import contest_of, read_shares
from chargeseg.stages.attacks import check_plan


def main(job: Job) -> None:
    shares = read_shares(job.input.shares)
    write_json(job.output[0], check_plan(contest_of(job), shares, job.params.max_overloads))


if __name__ == "__main__":
    run(main, globals())
