"""Getting a dataset: from the user's folders, from the cache, or else over HTTP."""

import logging
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import requests
from requests.adapters import HTTPAdapter
from tqdm import tqdm
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError

from chargeseg import limits
from chargeseg.errors import InputError
from chargeseg.files import PathLike, atomic
from chargeseg.io.downloads.datasets import Dataset, defect_of

BACKOFF_S = 1.0
TIMEOUT_S = 30
LONGEST_WAIT_S = 120

_RETRIES = 2
_PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_PROXY_LOGIN = (
    "the proxy asks for a login (407). Give it in the variables https_proxy and http_proxy, "
    "as http://USER:PASSWORD@HOST:PORT"
)

logger = logging.getLogger(__name__)


class DownloadError(Exception):
    """This address does not give the file. The message says why."""


class _Retry(Retry):
    """Says why the run stands still, and gives up an address that asks for a long wait."""

    def get_retry_after(self, response: Any) -> float | None:
        try:
            wait_s = super().get_retry_after(response)
        except InvalidHeader:
            return None
        if wait_s is not None and wait_s > LONGEST_WAIT_S:
            when = response.headers["Retry-After"]
            raise DownloadError(f"the server answered {response.status}, with Retry-After: {when}")
        return wait_s

    def sleep(self, response: Any = None) -> None:
        asked_s = self.get_retry_after(response) if response else None
        cause = f"The server answered {response.status}" if response else "The connection failed"
        logger.warning("%s. Trying again in %.0f s.", cause, asked_s or self.get_backoff_time())
        super().sleep(response)


def download(url: str, target: Path) -> bool:
    """Returns whether the server said where the file ends. If not, a cut connection looks like the end."""
    retry: Retry = _Retry(
        total=_RETRIES,
        other=0,
        status_forcelist=_PASSING_STATUSES,
        backoff_factor=BACKOFF_S,
        raise_on_status=False,
    )
    while True:
        with requests.Session() as session:
            for scheme in ("http://", "https://"):
                session.mount(scheme, HTTPAdapter(max_retries=retry))
            response = _get(session, url)
            try:
                _save(response, target)
            except requests.RequestException as error:
                # urllib3 retries only until the headers have come, so a cut body is handed back to it.
                retry = _after_cut(response.raw.retries or retry, error)
            else:
                return bool(response.raw.chunked or response.raw.length_remaining == 0)
            finally:
                response.close()
        retry.sleep()


def _get(session: requests.Session, url: str) -> requests.Response:
    try:
        # A packed stream that is cut would be unpacked without complaint.
        response = session.get(url, stream=True, timeout=TIMEOUT_S, headers={"Accept-Encoding": "identity"})
    except (requests.RequestException, ValueError) as error:
        raise DownloadError(_explain(error)) from None
    if (status := response.status_code) != requests.codes.ok:
        response.close()
        is_proxy = status == requests.codes.proxy_authentication_required
        raise DownloadError(_PROXY_LOGIN if is_proxy else f"the server answered {status}")
    return response


def _save(response: requests.Response, target: Path) -> None:
    progress = tqdm(total=response.raw.length_remaining, unit="B", unit_scale=True, ncols=79)
    with progress, target.open("wb") as stream:
        for chunk in response.iter_content(2**16):
            if stream.tell() + len(chunk) > limits.MAX_FILE_BYTES:
                raise DownloadError(f"it is over the limit of {limits.MAX_FILE_BYTES:,} bytes")
            progress.update(stream.write(chunk))
            if stream.tell() % 5_000_000 < len(chunk):  # for the quiet run, which shows no bar
                logger.info("%d MB downloaded", stream.tell() // 10**6, extra={"progress": True})


def _after_cut(retry: Retry, error: requests.RequestException) -> Retry:
    if isinstance(error, requests.exceptions.ContentDecodingError):
        raise DownloadError("what the server sent cannot be unpacked") from None
    try:
        return retry.increment("GET")
    except MaxRetryError:
        raise DownloadError("the connection was cut before the end of the file") from None


def _explain(error: Exception) -> str:
    if refusal := re.search(r"Tunnel connection failed: (\d{3})", str(error)):
        return _PROXY_LOGIN if refusal[1] == "407" else f"the proxy answered {refusal[1]}"
    if isinstance(error, requests.exceptions.ProxyError):
        return "no connection to the proxy that the variable https_proxy or http_proxy names"
    if isinstance(error, requests.exceptions.SSLError):
        return f"no secure connection ({error})"
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "no connection, or no answer in time"
    return str(error)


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
