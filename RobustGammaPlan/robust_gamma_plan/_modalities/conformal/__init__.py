"""Open and wedged photon fields, from the best few angles."""
