# The start and the end of a run. A workflow that imports this one as a module keeps its own.

from chargeseg.running.ending import Ending
from chargeseg.running.forking import fork_scripts
from chargeseg.running.locks import guard_locks

ending = Ending(workflow)
ending.also_when_idle()
guard_locks()


onstart:
    if workflow.local_exec:
        fork_scripts()


onsuccess:
    ending.prepare()


onerror:
    ending.prepare()
