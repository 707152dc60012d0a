"""The pages, tables and figures of an audit, from its results as plain values."""
