"""What names say: the role of a column, a date, the time of a visit, and so their order."""
