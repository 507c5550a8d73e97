"""One file for each score of a prediction against a sample."""
