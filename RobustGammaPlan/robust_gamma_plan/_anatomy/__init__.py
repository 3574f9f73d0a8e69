"""The patient: grids, images, structures, the head outline and synthetic phantoms."""
