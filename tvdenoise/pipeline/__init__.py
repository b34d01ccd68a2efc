"""The recipe for a picture, and the stages that apply it."""
