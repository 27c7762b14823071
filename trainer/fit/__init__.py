"""FPCA, penalties, EM and the model search: arrays in, arrays out."""
