"""The client to the plant's PLC."""
