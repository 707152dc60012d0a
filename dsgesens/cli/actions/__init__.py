"""What each command does: `run` takes its flags and the warnings so far, and gives its output."""
