"""Planning a life test: searches among plans, by the posteriors that they would give."""
