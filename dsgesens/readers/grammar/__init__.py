"""What the languages of a model file share."""
