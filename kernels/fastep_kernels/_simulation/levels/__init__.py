"""The statistics of the local combiners: Level 3's weights, and the rates of Levels 1 to 3."""
