"""Management procedures in a closed loop: fish, standardise, set the quota, and fish again."""
