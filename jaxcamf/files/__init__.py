"""What is written to disk, and how: whole, by one run at a time, and never over a file of the user's."""
