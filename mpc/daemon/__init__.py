"""The asyncio shell around the controller: schedule, solver worker, state store, service signals."""
