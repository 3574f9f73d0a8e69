"""What Slicer's views show of a plan."""
