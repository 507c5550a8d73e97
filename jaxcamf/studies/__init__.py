"""Commands that run many fits."""
