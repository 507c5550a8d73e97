"""A file, or a table in memory, as named columns. Knows nothing of clusters or samples."""
