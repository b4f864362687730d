"""The Swabian Instruments Time Tagger, through the maker's Python package."""
