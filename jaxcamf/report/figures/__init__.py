"""One function for each figure. They draw what `jaxcamf.analysis` computes."""
