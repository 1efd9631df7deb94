"""The management limits of eq. 12."""
