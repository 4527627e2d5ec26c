"""What a fitted model says of itself: its summary, parameters, kernel and likelihood."""
