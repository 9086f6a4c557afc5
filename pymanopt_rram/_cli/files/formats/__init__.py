"""Formats other than text: plain matrices, Parquet and workbooks."""
