"""Real trips: read them from files or data frames, and turn them into instances."""

from hypermatch_env.trips.instances import trip_instances
from hypermatch_env.trips.reading import Trips, read_trips

__all__ = ["Trips", "read_trips", "trip_instances"]
