"""What users hand in: checks of parameters and data, and the reading of data frames."""
