"""The fit of one response whose rows have derivatives too."""
