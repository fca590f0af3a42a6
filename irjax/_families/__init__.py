"""The laws that can be named: built-in ones, users' own, and those that are built from others."""
