"""From a user's table and formulas to a `Panel` of plain arrays."""
