"""What the model is: its parameters' layout, its latent part and its error laws."""
