"""Getting a dataset: from the user's folders, from the cache, or else from the network."""

import logging
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from chargeseg.errors import InputError
from chargeseg.files import PathLike, atomic
from chargeseg.inputs.downloads.checks import defect_of
from chargeseg.inputs.downloads.datasets import Dataset
from chargeseg.inputs.downloads.transfer import DownloadError, download

logger = logging.getLogger(__name__)


def fetch(
    dataset: Dataset, data_dirs: Sequence[PathLike], cache_dir: PathLike, mirrors: Sequence[str] = ()
) -> Path:
    """The path of a verified copy. No file that is already there is ever changed."""
    tried = []
    for folder, filename in product(data_dirs, dataset.filenames):
        copy = Path(folder).expanduser() / filename
        if not copy.is_file():
            continue
        defect = defect_of(dataset, copy)
        if defect is None:
            return copy
        logger.warning("Not using %s: %s.", copy, defect)
        tried.append(f"{copy}: {defect}")

    cached = Path(cache_dir).expanduser() / dataset.filename
    if cached.exists():
        # Our own downloads are verified before they get this name, so someone else put it there.
        if defect := defect_of(dataset, cached):
            raise InputError(f"{cached}: {defect}. Move it away and run again. {_remedy(dataset, cached)}")
        return cached

    for url in (*(f"{mirror.rstrip('/')}/{dataset.filename}" for mirror in mirrors), *dataset.urls):
        try:
            _download_checked(dataset, url, cached)
        except DownloadError as failure:
            tried.append(f"{url}: {failure}")
        except OSError as error:
            raise InputError(f"{cached}: cannot be written ({error.strerror}).") from None
        else:
            return cached
    attempts = "".join(f"\n  {attempt}" for attempt in tried)
    raise InputError(
        f"The dataset {dataset.name} could not be fetched.{attempts}\n{_remedy(dataset, cached)}"
    )


def _remedy(dataset: Dataset, cached: Path) -> str:
    return (
        f"Get {dataset.filename} from {' or '.join(dataset.urls)} and put it in "
        f"{cached.parent.absolute()} under that name, or in a folder listed under data_dirs."
    )


def _download_checked(dataset: Dataset, url: str, target: Path) -> None:
    logger.info("Downloading %s", url)
    with atomic(target) as scratch:
        has_known_end = download(url, scratch)
        if defect := defect_of(dataset, scratch, may_be_cut=not has_known_end):
            raise DownloadError(defect)
    if not (has_known_end or dataset.is_pinned or target.suffix == ".xlsx"):
        logger.warning(
            "%s came with no length and has no checksum, so a cut between two rows would not show. "
            "Compare the number of devices with the publisher's.",
            url,
        )
