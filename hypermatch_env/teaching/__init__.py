"""Policies as teachers, for imitation and DAgger."""
