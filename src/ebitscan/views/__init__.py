"""Show a run: callbacks, results, reports and plots. No bound depends on them."""
