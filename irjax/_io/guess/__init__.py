"""The first step: a guess at what each column and code means. It yields a `Statement`, and doubts about it."""
