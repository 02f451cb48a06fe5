"""The JSON results as typed records. docs/results.md explains each field.

A field has a default if an earlier release did not write it, if only some results of its kind have it, or if
the page without attacks withholds it. No default makes a result look safer.
"""

from chargeseg.records.checks import *  # noqa: F403
from chargeseg.records.inputs import *  # noqa: F403
from chargeseg.records.verdicts import *  # noqa: F403
