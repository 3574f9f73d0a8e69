"""Planning for protons and photons: beams, the weights of their spots or beamlets, and the judged dose."""
