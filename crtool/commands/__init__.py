"""One module a subcommand: a config goes in, files and a report come out."""
