"""The asyncio program around the controller: scans, schedule, solver thread, store and service signals."""
