"""The parts of `cpue.standardise`: its settings, its inputs, its result and its folder."""
