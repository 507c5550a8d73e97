"""Devices, threads, precision and compiled code. Knows no science."""
