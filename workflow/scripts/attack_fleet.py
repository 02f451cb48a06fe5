from chargeseg.files import write_json
from chargeseg.running.job import Job, run
from chargeseg.running.results import contest_of
from chargeseg.stages.attacks import threat


def main(job: Job) -> None:
    write_json(job.output[0], threat(contest_of(job), job.params.confirm_up_to))


if __name__ == "__main__":
    run(main, globals())
