"""`cpue init`, which writes a project file, and `cpue run`, which carries it out."""
