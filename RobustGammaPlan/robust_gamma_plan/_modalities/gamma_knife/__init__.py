"""The Leksell Gamma Knife."""
