"""The kernels that find which trips can share a vehicle, for real trips and for scenarios."""
