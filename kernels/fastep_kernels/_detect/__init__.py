"""`detect` and `detect_into`: whole detectors on ordinary arrays."""
