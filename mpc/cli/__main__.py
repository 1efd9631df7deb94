"""Runs the command as `python -m mpc.cli`."""

from mpc.cli.main import main

main()
