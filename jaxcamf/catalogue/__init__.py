"""The columns of a table, or a preset, as a validated sample with its selection and error model."""
