"""The numerics of latent Gaussian models: arrays in, arrays out."""
