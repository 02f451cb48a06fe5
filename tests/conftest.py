import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data, which the project does not ship."""
    folder = os.environ.get("CHARGESEG_DATA")
    if not folder or not Path(folder, "scigrid-de.nc").is_file():
        pytest.skip("needs the German data: set CHARGESEG_DATA to the folder that holds scigrid-de.nc")
    return Path(folder).resolve()
