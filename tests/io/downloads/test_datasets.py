import pytest

from chargeseg.errors import InputError
from chargeseg.io.downloads.datasets import find_dataset


def test_the_papers_edition_is_pinned_and_has_a_fallback():
    dataset = find_dataset("bnetza-2025-07-18")
    assert [url.split("/")[2] for url in dataset.urls] == [
        "raw.githubusercontent.com",
        "data.bundesnetzagentur.de",
    ]
    assert all(url.endswith("/" + dataset.filename) for url in dataset.urls)
    assert dataset.git_blob_id
    assert dataset.totals.devices == 92_077


@pytest.mark.parametrize(
    ("name", "filename"),
    [
        ("bnetza-2024-02-29", "Ladesaeulenregister_BNetzA_2024-02-29.xlsx"),
        ("bnetza-2025-07-18-csv", "Ladesaeulenregister_BNetzA_2025-07-18.csv"),
    ],
)
def test_any_other_edition_has_no_checks_of_its_own(name, filename):
    dataset = find_dataset(name)
    assert (dataset.name, dataset.filename, dataset.git_blob_id, dataset.totals) == (
        name,
        filename,
        None,
        None,
    )


@pytest.mark.parametrize(
    "source", ["ieee-rts-24", "scigrid-de.nc", "bnetza-2025-07-18.xlsx", "data/scigrid-de"]
)
def test_other_sources_are_no_datasets(source):
    assert find_dataset(source) is None


def test_an_impossible_date():
    with pytest.raises(InputError, match="2025-02-30 is not a date"):
        find_dataset("bnetza-2025-02-30")
