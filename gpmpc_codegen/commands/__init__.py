"""One function for each command. Each makes a frozen dataclass, which `public` turns into what `--json` prints."""
