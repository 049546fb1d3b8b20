"""One module a subcommand: it runs a study, writes the result, and says what to show."""
