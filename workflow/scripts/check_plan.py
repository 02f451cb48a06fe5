from chargeseg.algorithms.threat import check_plan
from chargeseg.files import write_json
from chargeseg.running.job import Job, run
from chargeseg.running.results import read_shares, threat_model_of


def main(job: Job) -> None:
    shares = read_shares(job.input.shares)
    write_json(job.output[0], check_plan(threat_model_of(job), shares, job.params.max_overloads))


if __name__ == "__main__":
    run(main, globals())
