"""One function for each command. Each returns what `--json` prints."""
