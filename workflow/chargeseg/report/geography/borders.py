"""The outlines of the world's countries, from the packaged TopoJSON file. See borders/LICENSE."""

import gzip
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]

CREDIT = "Borders: Natural Earth."
_FILE = Path(__file__).with_suffix("") / "countries-50m.json.gz"


def outlines(lowest: Points, highest: Points) -> list[Points]:
    """Rings of (longitude, latitude) that reach into the box. What lies outside runs along its edge."""
    return [
        _clamped(ring, lowest, highest)
        for ring in _rings()
        if (ring.min(axis=0) < highest).all() and (ring.max(axis=0) > lowest).all()
    ]


def _clamped(ring: Points, lowest: Points, highest: Points) -> Points:
    ring = np.clip(ring, lowest, highest)
    on_edge = (ring == lowest) | (ring == highest)
    straight_on = on_edge & (ring == np.roll(ring, 1, axis=0)) & (ring == np.roll(ring, -1, axis=0))
    needed = ~straight_on.any(axis=1)
    needed[[0, -1]] = True
    return ring[needed]


@cache
def _rings() -> list[Points]:
    topology = json.loads(gzip.decompress(_FILE.read_bytes()))
    scale, translate = (topology["transform"][key] for key in ("scale", "translate"))
    arcs = [np.cumsum(steps, axis=0) * scale + translate for steps in topology["arcs"]]
    rings: list[Points] = []
    for country in topology["objects"]["countries"]["geometries"]:
        for outer, *_ in country["arcs"] if country["type"] == "MultiPolygon" else [country["arcs"]]:
            # A negative number is that arc's complement, walked backwards.
            rings += _unwrapped(np.concatenate([arcs[n] if n >= 0 else arcs[~n][::-1] for n in outer]))
    return rings


def _unwrapped(ring: Points) -> Iterator[Points]:
    """A ring that crosses the date line would be drawn across the whole map, so each side gets a copy."""
    if np.ptp(ring[:, 0]) < 180:
        yield ring
        return
    whole = np.c_[np.unwrap(ring[:, 0], period=360), ring[:, 1]]
    for turn in (-360, 0, 360):
        yield whole + np.array([turn, 0])
