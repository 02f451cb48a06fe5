from chargeseg.algorithms.threat import threat
from chargeseg.files import write_json
from chargeseg.running.job import Job, run
from chargeseg.running.results import threat_model_of


def main(job: Job) -> None:
    write_json(job.output[0], threat(threat_model_of(job), job.params.confirm_up_to))


if __name__ == "__main__":
    run(main, globals())
