"""The server for operators, and a client for it."""
