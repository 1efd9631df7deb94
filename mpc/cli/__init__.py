"""The `wellmpc` command."""
