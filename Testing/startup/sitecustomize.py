"""Python runs this as it starts. The processes of a rough test have this folder on their path."""

from variations import reseed, roughen

roughen()
reseed()
