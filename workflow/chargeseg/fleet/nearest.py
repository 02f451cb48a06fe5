"""The nearest of many places, by true distance or in raw degrees. Ties go to the place listed first."""

import geopandas as gpd
import numpy as np
from scipy.spatial import KDTree

_LONGITUDE_LATITUDE = "EPSG:4326"
_GEOCENTRIC = "EPSG:4978"
_ELLIPSOID = gpd.GeoSeries(crs=_LONGITUDE_LATITUDE).crs.get_geod()
# The earth is nowhere as flat as a sphere of this radius.
_FLATTEST_RADIUS_M = 6_420_000
# Distances that differ by less are equal, whatever the rounding.
_TIE_M = 1e-6
_TIE_DEGREES = 1e-11
_PAIRS_AT_ONCE = 500_000


def distance_km(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Along the WGS 84 ellipsoid, between matching rows of longitude and latitude."""
    return _ELLIPSOID.inv(points[..., 0], points[..., 1], others[..., 0], others[..., 1])[2] / 1000


def distance_to_nearest_km(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    return distance_km(points, places[nearest(points, places, geodesic=True)])


def nearest(points: np.ndarray, places: np.ndarray, *, geodesic: bool) -> np.ndarray:
    """For each row of longitude and latitude in `points`, the index of the nearest row in `places`."""
    tree = KDTree(_geocentric(places) if geodesic else places)
    queries = _geocentric(points) if geodesic else points
    chosen = np.zeros(len(points), dtype=np.intp)
    undecided = np.arange(len(points))
    neighbours = 2
    # The tree ranks by straight lines, which is nearly the true order. Look wider where that may matter.
    while len(undecided):
        neighbours = min(neighbours, len(places))
        still_open = []
        for rows in np.array_split(undecided, -(-len(undecided) * neighbours // _PAIRS_AT_ONCE)):
            straight, index = tree.query(queries[rows], k=range(1, neighbours + 1))
            if geodesic:
                starts = np.repeat(points[rows, None], neighbours, axis=1)
                distance = distance_km(starts, places[index]) * 1000
                best = distance.min(axis=1) + _TIE_M
                reach = 2 * _FLATTEST_RADIUS_M * np.sin(best / (2 * _FLATTEST_RADIUS_M))
            else:
                distance = straight
                best = reach = distance.min(axis=1) + _TIE_DEGREES
            chosen[rows] = np.where(distance <= best[:, None], index, len(places)).min(axis=1)
            still_open.append(rows[(straight[:, -1] <= reach) & (neighbours < len(places))])
        undecided = np.concatenate(still_open)
        neighbours *= 4
    return chosen


def _geocentric(points: np.ndarray) -> np.ndarray:
    """Metres from the earth's centre, where neither the poles nor the date line are special."""
    surface = gpd.GeoSeries.from_xy(*points.T, np.zeros(len(points)), crs=_LONGITUDE_LATITUDE)
    return surface.to_crs(_GEOCENTRIC).get_coordinates(include_z=True).to_numpy()
