"""From a formula to terms, and from terms to columns of numbers."""
