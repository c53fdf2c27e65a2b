"""The Hypergraph Interchange Format (HIF), which XGI and HyperNetX read and write."""

from hypermatch_env.hif.files import convert, read_hif, write_hif

__all__ = ["convert", "read_hif", "write_hif"]
