"""The marker model and the science: arrays in, arrays out."""
