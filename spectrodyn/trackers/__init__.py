"""The forms of the motion model, and what they share."""
