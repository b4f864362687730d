"""From time tags to histograms, for files and for instruments."""
