"""A stock's areas: their neighbours, weights and regions, and positions among them."""
