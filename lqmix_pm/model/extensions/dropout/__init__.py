"""Drop-out: after each visit, a unit stays or leaves with logistic odds."""
