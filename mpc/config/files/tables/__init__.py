"""One reader for every file of rows and columns: its layout, numbers, times and units."""
