"""State estimation: validates the measurements, fills their gaps, and corrects the model from them."""
