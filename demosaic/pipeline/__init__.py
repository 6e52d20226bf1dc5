"""What is done to pixels, as stages, and the one graph that runs them over tiles."""
