"""Getting a dataset: from the user's folders, from the cache, or else from the network."""

import codecs
import hashlib
import logging
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import pooch
import requests

from chargeseg import limits
from chargeseg.errors import InputError
from chargeseg.files import PathLike, atomic, sha256
from chargeseg.inputs.downloads.datasets import Dataset

RETRY_PAUSES_S = (1.0, 3.0)
TIMEOUT_S = 30

_TRANSIENT_STATUSES = {408, 425, 429, 500, 502, 503, 504}

log = logging.getLogger(__name__)


class _DownloadError(Exception):
    def __init__(self, cause: str, *, transient: bool) -> None:
        super().__init__(cause)
        self.transient = transient


def fetch(
    dataset: Dataset, data_dirs: Sequence[PathLike], cache_dir: PathLike, mirrors: Sequence[str] = ()
) -> Path:
    """The path of a verified copy. No file that is already there is ever changed."""
    tried = []
    for folder in data_dirs:
        copy = Path(folder).expanduser() / dataset.filename
        if not copy.is_file():
            continue
        defect = _defect(dataset, copy)
        if defect is None:
            return copy
        log.warning("Not using %s: %s.", copy, defect)
        tried.append(f"{copy}: {defect}")

    cached = Path(cache_dir).expanduser() / dataset.filename
    if cached.exists():
        # Our own downloads are verified before they get this name, so someone else put it there.
        if defect := _defect(dataset, cached):
            raise InputError(f"{cached}: {defect}. Move it away and run again. {_remedy(dataset, cached)}")
        return cached

    for url in (*(f"{mirror.rstrip('/')}/{dataset.filename}" for mirror in mirrors), *dataset.urls):
        try:
            _download_with_retries(dataset, url, cached)
        except _DownloadError as failure:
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
        f"{cached.parent.absolute()}, or in a folder listed under data_dirs."
    )


def _download_with_retries(dataset: Dataset, url: str, target: Path) -> None:
    for pause_s in RETRY_PAUSES_S:
        try:
            return _download(dataset, url, target)
        except _DownloadError as failure:
            if not failure.transient:
                raise
            log.warning("%s: %s. Trying again.", url, failure)
            time.sleep(pause_s)
    return _download(dataset, url, target)


def _download(dataset: Dataset, url: str, target: Path) -> None:
    log.info("Downloading %s", url)
    downloader = pooch.HTTPDownloader(progressbar=True, chunk_size=2**16, timeout=TIMEOUT_S)
    with atomic(target) as scratch:
        try:
            with scratch.open("wb") as stream:
                downloader(url, _CappedWriter(stream), None)
        except (requests.RequestException, ValueError) as error:
            raise _explain(error) from None
        if defect := _defect(dataset, scratch):
            raise _DownloadError(defect, transient=False)


def _explain(error: Exception) -> _DownloadError:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        return _DownloadError(f"the server answered {status}", transient=status in _TRANSIENT_STATUSES)
    if isinstance(error, requests.exceptions.SSLError):
        return _DownloadError(f"no secure connection ({error})", transient=False)
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return _DownloadError("the connection was cut before the end of the file", transient=True)
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return _DownloadError("no connection, or no answer in time", transient=True)
    return _DownloadError(str(error), transient=False)


class _CappedWriter:
    """Stops a server that never ends from filling the disk."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.flush = stream.flush

    def write(self, chunk: bytes) -> None:
        if self._stream.tell() + len(chunk) > limits.MAX_FILE_BYTES:
            raise _DownloadError(f"it is over the limit of {limits.MAX_FILE_BYTES:,} bytes", transient=False)
        self._stream.write(chunk)


def _defect(dataset: Dataset, path: Path) -> str | None:
    """Why this file is not the dataset, or None. Most editions have no checksum, so the form counts too."""
    try:
        with path.open("rb") as stream:
            start = stream.read(2**16).removeprefix(codecs.BOM_UTF8).lstrip()
    except OSError as error:
        return f"it cannot be read ({error.strerror})"
    if not start:
        return "it is empty"
    if start.startswith((b"<", b"{")):
        return "it is a web page, not the data"
    if dataset.sha256 and (found := sha256(path)) != dataset.sha256:
        return f"its SHA-256 checksum is {found}, not {dataset.sha256}"
    if dataset.git_blob_id and (found := _git_blob_id(path)) != dataset.git_blob_id:
        return f"its checksum as a git blob is {found}, not {dataset.git_blob_id}"
    if dataset.sha256 or dataset.git_blob_id:
        return None
    if path.suffix == ".xlsx" and not zipfile.is_zipfile(path):
        return "it is not a complete workbook"
    if path.suffix == ".csv" and not (b"\n" in start and any(mark in start for mark in b";,\t")):
        return "it is not a table"
    return None


def _git_blob_id(path: Path) -> str:
    prefix = b"blob %d\0" % path.stat().st_size
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, lambda: hashlib.sha1(prefix, usedforsecurity=False)).hexdigest()
