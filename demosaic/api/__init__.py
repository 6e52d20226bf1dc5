"""The array and lazy interfaces."""
