"""What the APs know: channel estimates, and the whitened signals that the detectors see."""
