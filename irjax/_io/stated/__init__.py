"""The second step: reading a table as a `Statement` says. Nothing here guesses or warns."""
