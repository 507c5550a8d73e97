"""Files, and tables in memory, as a `RawTable`. Knows nothing of what the columns mean."""
