"""Noticing that a user has edited a component of their own, in one process or since a result was stored."""
