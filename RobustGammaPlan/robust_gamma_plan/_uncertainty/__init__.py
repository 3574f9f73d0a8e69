"""Error scenarios, and the dose that moved points take from a static dose cloud."""
