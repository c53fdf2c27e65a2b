"""Distances on the plane, on the globe, and on streets."""

import math

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.jit import inline_kernel

EARTH_KM = 6371.0088


def on_globe(places: Floats) -> Floats:
    """Turn (n, 2) latitudes and longitudes in degrees into (n, 3) points in space, in km."""
    lat, lon = np.radians(places).T
    return EARTH_KM * np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1
    )


def great_circle_km(a: Floats, b: Floats) -> Floats:
    """The km from each row of `a` to the same row of `b`. A row is (latitude, longitude)."""
    chords = np.linalg.norm(on_globe(a) - on_globe(b), axis=1)
    return 2 * EARTH_KM * np.arcsin(np.minimum(chords / (2 * EARTH_KM), 1.0))


def straight_km(a: Floats, b: Floats, metres: bool) -> Floats:
    """Like `great_circle_km`, but with `metres` the rows are planar (y, x) in metres."""
    return np.hypot(*(a - b).T) / 1000 if metres else great_circle_km(a, b)


def in_space(places: Floats, metres: bool) -> Floats:
    """Turn (n, 2) places into the points, in km, that `distance` takes."""
    return np.ascontiguousarray(places[:, ::-1]) / 1000 if metres else on_globe(places)


def on_map(places: Floats, near: Floats, metres: bool = False) -> Floats:
    """Turn (n, 2) places into km east and north of an origin close to the place `near`.

    The origin is rounded to whole degrees, or to 100 km, so that all days of one city share it.
    """
    if metres:
        return in_space(places - np.round(near, -5), metres)
    origin = np.round(near)
    north, east = np.radians((places - origin + 180) % 360 - 180).T
    return EARTH_KM * np.stack([east * np.cos(np.radians(places[:, 0])), north], axis=1)


@inline_kernel
def is_one_way(points: Floats) -> bool:
    """Whether a distance may differ from the distance back."""
    return points.shape[1] > 3


@inline_kernel
def distance(points: Floats, a: int, b: int) -> float:
    """The km between two rows of `points`: (x, y) on the plane, or (x, y, z) on the globe.

    On streets `points` is a band of distances instead, as `trips.roads.paths` describes it.
    """
    if is_one_way(points):
        return points[a, (points.shape[1] >> 1) + b - a]
    square = (points[a, 0] - points[b, 0]) ** 2 + (points[a, 1] - points[b, 1]) ** 2
    if points.shape[1] == 2:
        return math.sqrt(square)
    chord = math.sqrt(square + (points[a, 2] - points[b, 2]) ** 2)
    return 2 * EARTH_KM * math.asin(min(chord / (2 * EARTH_KM), 1.0))
