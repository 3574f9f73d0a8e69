"""Planning for the Gamma Knife: sector times at isocentres, then shots."""
