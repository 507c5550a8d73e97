"""The physics: formation, initial masses and mass loss. Knows nothing of grids or data."""
