"""From a scenario to counts: the driver and its engines."""
