"""The length-based assessment, for one area (FAR 2004/55) or several (FAR 2020/30)."""
