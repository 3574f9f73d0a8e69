"""DVHs, indices, σ and probabilities of any dose. Knows no modality."""
