"""Speed and memory, each measured beside a peer. Run one as `python -m benchmarks.NAME`."""
