"""What is drawn: a drop with its clusters, the fading, the symbols and the noise."""
