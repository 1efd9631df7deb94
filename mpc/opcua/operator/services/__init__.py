"""The services of OPC UA Part 4 that asyncua's server has only in part."""
