"""From trips to a shareability hypergraph."""
