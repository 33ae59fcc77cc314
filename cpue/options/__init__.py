"""The options of every command: what each one is, and how a message names it."""

from cpue.options.spelling import spell, spell_command

__all__ = ["spell", "spell_command"]
