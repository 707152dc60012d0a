"""Results to text. Works on the plain values that `to_dict` gives."""
