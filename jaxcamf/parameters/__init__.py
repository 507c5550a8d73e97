"""How parameters are declared, how they vary between groups, and how they are written."""
