"""The command line. Its flags are made from the declarations in `cpue.options`."""
