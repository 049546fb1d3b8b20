"""The figures that every paradigm shares. Importing one loads matplotlib."""
