"""What one cell or one column holds: numbers, dates, durations and words."""
