"""From a run's documents to its result, without plots."""
