"""The 201-source Gamma Knife, with shots placed by the method of G. Lim (Wisconsin, 2002), ch. 2 and 3."""
