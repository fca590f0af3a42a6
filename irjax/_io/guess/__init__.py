"""The first step: a guess at what each column and code means. It yields `ColumnRoles`, and warnings about it."""
