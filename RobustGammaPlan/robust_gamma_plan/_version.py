"""What every result says about the program that made it."""

VERSION = "0.1.0"
NOTICE = (
    "Research software, not a medical device. The beam model is fitted, not commissioned. "
    "Do not treat patients with these results."
)
