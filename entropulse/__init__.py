"""A real-time monitor of physiological complexity."""
