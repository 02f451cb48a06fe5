import csv

import numpy as np
import pandas as pd
import pytest

from chargeseg.csvfiles import read_csv, write_csv
from chargeseg.errors import InputError
from chargeseg.files import FORMAT_VERSION, atomic, read_json, write_json

NAMES = ["=1+1", "'=x", "''@y", "+49", "-", "007", "NA", "", "Müller, Söhne", 'a "b"\nc', "'plain"]


def test_text_and_numbers_come_back_as_they_were_and_no_cell_is_a_formula(tmp_path):
    numbers = np.random.default_rng(0).uniform(-1, 1, 100 * len(NAMES))
    table = pd.DataFrame({"name": NAMES * 100, "share": numbers})
    write_csv(tmp_path / "table.csv", table)
    pd.testing.assert_frame_equal(read_csv(tmp_path / "table.csv", text=["name"]), table, check_exact=True)
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert not [name for name, _ in csv.reader(stream) if name.startswith(("=", "+", "-", "@"))]


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    write_json(path := tmp_path / "summary.json", {"safe": False})
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text('{"safe": tr')
        raise KeyboardInterrupt
    assert read_json(path) == {"safe": False} and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "message"),
    [(f'{{"format_version": {FORMAT_VERSION + 1}}}', "Upgrade chargeseg"), ('{"safe"', "Delete it")],
)
def test_a_newer_or_damaged_result_is_refused(tmp_path, text, message):
    (tmp_path / "summary.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_json(tmp_path / "summary.json")
