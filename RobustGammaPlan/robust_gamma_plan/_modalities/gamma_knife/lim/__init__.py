"""Helmet shots with free positions, by the method of G. Lim's dissertation (Wisconsin, 2002), ch. 2 and 3."""
