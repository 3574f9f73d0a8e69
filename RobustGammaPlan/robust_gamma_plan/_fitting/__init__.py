"""A machine file from a physicist's own scans."""
