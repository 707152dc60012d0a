"""Users' Python functions and arrays: checked, evaluated once and differentiated."""
