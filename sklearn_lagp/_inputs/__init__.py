"""What users hand in: checks of parameters and data, units, and repeated rows."""
