"""Getting a dataset: from the user's folders, from the cache, or else over HTTP."""

import gzip
import logging
import os
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import requests
from requests.adapters import HTTPAdapter
from tqdm import tqdm
from urllib3 import Retry
from urllib3.exceptions import DecodeError, HTTPError, InvalidHeader, MaxRetryError

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.files import PathLike, atomic
from chargeseg.io.downloads.datasets import Dataset, defect_of

BACKOFF_S = 2.0
TIMEOUT_S = 30
LONGEST_WAIT_S = 120

_RETRIES = 4
# A machine that is offline should not have to wait as long as one that meets a busy server.
_RETRIES_TO_CONNECT = 2
_TRUST_VARIABLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE", "SSL_CERT_DIR")
_DATE = re.compile("[0-9]{4}-[0-9]{2}-[0-9]{2}")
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

    def get_backoff_time(self) -> float:
        return BACKOFF_S * 2 ** (len(self.history) - 1)

    def sleep(self, response: Any = None) -> None:
        asked_s = self.get_retry_after(response) if response else None
        cause = f"The server answered {response.status}" if response else "The connection failed"
        logger.warning("%s. Trying again in %.0f s.", cause, asked_s or self.get_backoff_time())
        super().sleep(response)


def download(dataset: Dataset, url: str, target: Path) -> bool:
    """Returns whether the server said where the file ends. If not, a cut connection looks like the end."""
    retry: Retry = _Retry(
        total=_RETRIES,
        connect=_RETRIES_TO_CONNECT,
        other=0,
        status_forcelist=_PASSING_STATUSES,
        raise_on_status=False,
    )
    while True:
        with requests.Session() as session:
            for scheme in ("http://", "https://"):
                session.mount(scheme, HTTPAdapter(max_retries=retry))
            response = _get(session, url)
            try:
                _check_origin(dataset, url, response)
                _save(response, target, is_packed=dataset.filename.endswith(".gz"))
            except HTTPError as error:
                # urllib3 retries only until the headers have come, so a cut body is handed back to it.
                retry = _after_cut(response.raw.retries or retry, error)
            else:
                return bool(response.raw.chunked or response.raw.length_remaining == 0)
            finally:
                response.close()
        retry.sleep()


def _get(session: requests.Session, url: str) -> requests.Response:
    trusted = next(filter(None, map(os.environ.get, _TRUST_VARIABLES)), True)
    try:
        # A packed stream that is cut would be unpacked without complaint.
        response = session.get(
            url, stream=True, timeout=TIMEOUT_S, headers={"Accept-Encoding": "identity"}, verify=trusted
        )
    except (OSError, ValueError) as error:
        raise DownloadError(_explain(error)) from None
    if (status := response.status_code) != requests.codes.ok:
        response.close()
        is_proxy = status == requests.codes.proxy_authentication_required
        raise DownloadError(_PROXY_LOGIN if is_proxy else f"the server answered {status}")
    return response


def _check_origin(dataset: Dataset, url: str, response: requests.Response) -> None:
    """With no checksum, only its address vouches for a file."""
    schemes = [urlsplit(step.url).scheme for step in (*response.history, response)]
    name = unquote(urlsplit(response.url).path.rpartition("/")[2])
    offered = f"{name} {response.headers.get('Content-Disposition', '')}"
    if "https" in schemes and "http" in schemes[schemes.index("https") :]:
        cause = "it redirects from HTTPS to HTTP, where anyone on the way can change the file"
    elif others := set(_DATE.findall(offered)) - set(_DATE.findall(dataset.filename)):
        cause = f"it leads to the edition of {min(others)}"
    else:
        if name not in dataset.filenames and not dataset.is_pinned:
            logger.warning("%s redirects to '%s', which may be another edition.", _shown(url), name)
        return
    if not dataset.is_pinned:
        raise DownloadError(cause)
    logger.warning("%s: %s. The checksum will tell if it is the right file.", _shown(url), cause)


def _shown(url: str) -> str:
    """Without its login, even one that is not escaped as it should be."""
    return re.sub(r"^(\w+://)?.*@", r"\1***@", url)


def _save(response: requests.Response, target: Path, is_packed: bool) -> None:
    progress = tqdm(total=response.raw.length_remaining, unit="B", unit_scale=True, ncols=79)
    with progress, target.open("wb") as stream:
        # Many servers call a gzip file's own packing its Content-Encoding.
        for chunk in response.raw.stream(2**16, decode_content=not is_packed):
            if stream.tell() + len(chunk) > sizes.MAX_FILE_BYTES:
                raise DownloadError(f"it is over the limit of {sizes.MAX_FILE_BYTES:,} bytes")
            progress.update(stream.write(chunk))
            if stream.tell() % 5_000_000 < len(chunk):  # for the quiet run, which shows no bar
                logger.info("%d MB downloaded", stream.tell() // 10**6, extra={"progress": True})
    if is_packed and "gzip" in response.headers.get("Content-Encoding", ""):
        # Others really pack it again.
        with suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.open(target) as unpacked:
            if unpacked.peek(2).startswith(b"\x1f\x8b"):
                target.write_bytes(unpacked.read(sizes.MAX_FILE_BYTES))


def _after_cut(retry: Retry, error: HTTPError) -> Retry:
    if isinstance(error, DecodeError):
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
        return (
            f"no secure connection ({error}). If your network has its own certificate authority, name its "
            "PEM file in the variable REQUESTS_CA_BUNDLE or SSL_CERT_FILE"
        )
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "no connection, or no answer in time"
    if isinstance(error, ValueError):  # its text would repeat the login
        return "it is no valid HTTP address. In a login, escape signs such as / and #"
    if isinstance(error, requests.RequestException):
        return str(error)
    return f"{error}. See the variables {', '.join(_TRUST_VARIABLES)}"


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
            tried.append(f"{_shown(url)}: {failure}")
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
    logger.info("Downloading %s", _shown(url))
    with atomic(target) as scratch:
        has_known_end = download(dataset, url, scratch)
        if defect := defect_of(dataset, scratch, may_be_cut=not has_known_end):
            raise DownloadError(defect)
    if not (has_known_end or dataset.is_pinned or target.suffix == ".xlsx"):
        logger.warning(
            "%s came with no length and has no checksum, so a cut between two rows would not show. "
            "Compare the number of devices with the publisher's.",
            _shown(url),
        )
