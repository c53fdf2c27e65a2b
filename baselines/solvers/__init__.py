"""The paper's offline algorithms, which batching runs on each batch."""
