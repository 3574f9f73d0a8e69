"""The pipeline from a case and a spec to an evaluated plan."""
