"""From a scenario to counts: chunks, stop rules, engines and checkpoints."""
