"""A stock's areas: their neighbours, weights and regions, and the placing of records in them."""
