"""From measurements to the best knowledge of the field."""
