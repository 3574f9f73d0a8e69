"""Step-and-shoot intensity-modulated photons."""
