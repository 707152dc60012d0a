"""What an audit speaks of: quantities, the forms in which users give them, and their slopes."""
