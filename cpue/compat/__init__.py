"""Keep the settings, result folders and programs of earlier releases working.

This is the only package that knows what releases 1 and 2 did. It turns their behaviour into
explicit settings as input arrives, so the code below it needs no special cases.

- `defaults`: the defaults that differ between versions of the settings.
- `models`: release 1's smooths and number of draws, which depend on the formula.
- `folders`: what release 1's result folders did not record.
- `results`: attributes of results that programs written for release 1 use.
"""
