"""Results to pages and reports. Works on the plain values of `to_dict`, as `results` types them."""
