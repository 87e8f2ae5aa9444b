"""Users' functions: loading and calling them. No other package runs their code."""
