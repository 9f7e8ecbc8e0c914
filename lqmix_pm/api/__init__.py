"""The entry points: thin, and the only place that knows all the rest."""
