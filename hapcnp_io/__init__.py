"""Plugin hooks, format detection, text input, the cohort store and atomic output."""
