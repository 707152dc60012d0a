"""How far an audit holds, and what follows for the numbers in a paper."""
