"""What detectors cost: counted operations and fronthaul, measured times, and how those grow."""
