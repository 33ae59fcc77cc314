"""What managers ask of a fit: status against reference points, and projections."""
