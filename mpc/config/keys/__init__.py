"""The site file's tables, key by key, in the file's own units."""
