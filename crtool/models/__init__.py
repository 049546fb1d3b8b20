"""One module for each way to get the likelihood of a record."""
