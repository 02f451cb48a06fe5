import pytest

from madeup_results import with_everything


@pytest.fixture(scope="session")
def everything(tmp_path_factory):
    return with_everything(tmp_path_factory.mktemp("results") / "town").results
