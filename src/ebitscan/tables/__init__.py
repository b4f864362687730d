"""Table scans: count tables in discrete bases, from their design to their result."""
