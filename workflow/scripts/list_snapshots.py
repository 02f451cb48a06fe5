from chargeseg.files import read_json, write_text
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    write_text(job.output[0], "".join(f"{name!r}\n" for name in read_json(job.input[0])["snapshots"]))


if __name__ == "__main__":
    run(main, globals())
