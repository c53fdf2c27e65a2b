"""Tools that study policies: the ceiling, minimax, trade-offs and tuning."""
