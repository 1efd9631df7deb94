"""One module per command: it parses, calls and prints. Heavy imports stay inside `command`."""
