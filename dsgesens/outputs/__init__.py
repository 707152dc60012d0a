"""The tables and figures of an estimated-model paper."""
