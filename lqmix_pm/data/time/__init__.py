"""What a time means, and the occasions that times make."""
