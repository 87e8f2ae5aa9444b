"""The mathematics on tiles: every function here works on all lanes at once."""
