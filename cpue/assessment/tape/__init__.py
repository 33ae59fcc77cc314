"""A model as a list of scalar operations, which one small compiled routine runs and differentiates.

Recording a model takes a fraction of a second, where compiling it would take minutes.
"""
