"""The stored result, its migrations and its summary."""
