"""All that decides a bound. It imports only NumPy and SciPy."""
