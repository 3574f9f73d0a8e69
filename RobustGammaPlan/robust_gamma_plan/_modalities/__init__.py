"""The interface of a modality, its registry, and one folder with all that is particular to each."""
