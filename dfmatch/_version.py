"""The release's number, which a study's methods cite. Each release has its own."""

__version__ = "0.5.0"
