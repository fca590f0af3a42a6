"""What users call: the pure core, plus errors and refinement on concrete input."""
