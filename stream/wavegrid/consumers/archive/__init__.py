"""Stores the output permanently: Parquet files by date, with every message once."""
