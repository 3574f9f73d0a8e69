"""The robust-gamma-plan command."""
