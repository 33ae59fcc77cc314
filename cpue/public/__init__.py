"""Everything that `--public` does. Whatever is not listed in this package is withheld.

`publisher` writes the folder, and vets the warnings, grooming and settings of every command.
`standardisation`, `comparison` and `lengths` list the tables and columns that each command may
publish, and `report` lists the figures. `fishers` counts the fishers behind a value, `sums`
withholds whatever would reveal another value by subtraction, and `codes` hides names. `indices` and
`terms` apply those rules to a fitted model.
"""
