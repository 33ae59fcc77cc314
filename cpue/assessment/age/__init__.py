"""The age- and sex-structured model, with its yields and bounded estimates."""
