"""Several short steps in one process, each by its own rule's script."""

from chargeseg.running.job import run

if __name__ == "__main__":
    run(globals())
