"""From a table and a cost function to edges. Rides are one market."""
