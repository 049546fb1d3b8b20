"""Each job as a function from settings to a result."""
