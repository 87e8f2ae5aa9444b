"""Users' own detectors. Only this package imports or calls their code."""
