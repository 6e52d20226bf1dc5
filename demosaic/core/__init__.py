"""The values that every other layer speaks in, and the errors that users see."""
