"""Users' files in; one validated, frozen `Site` out."""
