"""The stages, the Parquet store, history and batches."""
