"""Files and survey presets to a validated sample, with its selection and error model."""
