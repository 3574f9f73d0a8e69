"""A placeholder until the API is written."""
