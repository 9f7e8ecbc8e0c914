"""What a fit says of the components, states and normal effects."""
