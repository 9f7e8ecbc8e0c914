"""The error laws: how a response lies around its class's location."""
