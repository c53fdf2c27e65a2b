"""Read any table: its packing, separators, numbers and times."""
