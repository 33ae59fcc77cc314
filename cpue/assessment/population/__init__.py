"""The parts from which every population model is written."""
