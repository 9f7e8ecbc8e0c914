"""Choices that the command's help lists, apart from all that is slow to import."""

KINDS = ("predictive", "conditional", "average")  # of prediction
METHODS = ("bic", "aic", "lk", "icl", "cv")  # of choosing G and m
SCALES = ("model", "response")
GIVEN = ("population", "history")
AMONG = ("entered", "followed")
