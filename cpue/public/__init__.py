"""Everything that `--public` does. Whatever is not listed in this package is withheld.

`publisher` writes the folder, and vets the warnings, grooming and settings of every command.
`standardisation`, `comparison` and `lengths` list the tables and columns that each command may
publish, and `report` lists the figures. `fishers` counts the fishers behind a value and hides their
codes, and `indices` and `terms` apply those counts to a fitted model.
"""
