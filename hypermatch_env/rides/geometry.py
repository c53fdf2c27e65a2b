"""Distances on the plane and on the globe."""

import math

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.jit import inline_kernel

EARTH_KM = 6371.0088


def on_globe(places: Floats) -> Floats:
    """Rows of (latitude, longitude) in degrees, as points in space in km."""
    lat, lon = np.radians(places).T
    return EARTH_KM * np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1
    )


def great_circle_km(a: Floats, b: Floats) -> Floats:
    """The distance between each two rows of (latitude, longitude)."""
    chords = np.linalg.norm(on_globe(a) - on_globe(b), axis=1)
    return 2 * EARTH_KM * np.arcsin(np.minimum(chords / (2 * EARTH_KM), 1.0))


def on_map(places: Floats, near: Floats) -> Floats:
    """Km east and north of the whole degree nearest to the place `near`.

    The rounding gives different days of one city the same origin.
    """
    origin = np.round(near)
    north, east = np.radians((places - origin + 180) % 360 - 180).T
    return EARTH_KM * np.stack([east * np.cos(np.radians(places[:, 0])), north], axis=1)


@inline_kernel
def distance(points: Floats, a: int, b: int) -> float:
    """Between two rows of `points`: (x, y) on the plane, or (x, y, z) on the globe."""
    square = (points[a, 0] - points[b, 0]) ** 2 + (points[a, 1] - points[b, 1]) ** 2
    if points.shape[1] == 2:
        return math.sqrt(square)
    chord = math.sqrt(square + (points[a, 2] - points[b, 2]) ** 2)
    return 2 * EARTH_KM * math.asin(min(chord / (2 * EARTH_KM), 1.0))
