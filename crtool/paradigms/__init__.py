"""A folder for each paradigm, with all that is peculiar to it; and what a researcher's own builds on."""
