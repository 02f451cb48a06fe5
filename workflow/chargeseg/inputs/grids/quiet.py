"""PyPSA without its update check, its progress messages and its notices to programmers."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pypsa

pypsa.options.general.allow_network_requests = False


@contextmanager
def quiet_pypsa() -> Iterator[None]:
    """Also a decorator. What PyPSA would warn of, we check ourselves and say in the user's terms."""
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
