"""The area that a grid serves, so that a national file can be used with a regional grid."""

from collections.abc import Sequence

import numpy as np
import shapely

from chargeseg.errors import InputError
from chargeseg.fleet.nearest import distance_to_nearest_km

Corners = Sequence[Sequence[float]]


def outside_boundary(points: np.ndarray, corners: Corners) -> np.ndarray:
    """Which rows of longitude and latitude lie outside the polygon. Its edge counts as inside."""
    ring = np.array(corners, float)
    ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    boundary = shapely.Polygon(ring)
    if not boundary.is_valid:
        raise InputError(
            f"charging.area: the boundary crosses itself or encloses nothing "
            f"({shapely.is_valid_reason(boundary)}). List its corners in order, as [longitude, latitude]."
        )
    return ~shapely.intersects_xy(boundary, *_around(boundary.centroid.x, points).T)


def beyond_reach(points: np.ndarray, places: np.ndarray, reach_km: float) -> np.ndarray:
    """Which points are neither within reach of a place nor between the places.

    Buses do not show where a border runs. This errs on the side of keeping a device, since lost capacity
    makes a grid look safer than it is.
    """
    middle = float(np.degrees(np.angle(np.exp(1j * np.radians(places[:, 0])).sum())))
    hull = shapely.multipoints(_around(middle, places)).convex_hull
    is_between = shapely.intersects_xy(hull, *_around(middle, points).T)
    return ~is_between & (distance_to_nearest_km(points, places) > reach_km)


def _around(longitude: float, points: np.ndarray) -> np.ndarray:
    """The same points within half a turn of that longitude, so that the date line cuts nothing."""
    turns = np.round((points[:, 0] - longitude) / 360)
    return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])
