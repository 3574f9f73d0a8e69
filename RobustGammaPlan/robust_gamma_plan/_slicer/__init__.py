"""Scene in, scene out. The only code that imports Slicer; RAS exists only here."""
