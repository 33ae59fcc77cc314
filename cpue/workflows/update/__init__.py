"""`--previous`: set an index beside last year's, and say why they differ."""
