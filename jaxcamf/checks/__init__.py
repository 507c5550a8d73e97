"""One file for each check after a fit, with the advice that it gives."""
