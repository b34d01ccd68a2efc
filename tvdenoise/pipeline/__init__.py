"""The treatment for a picture, and the stages that apply it."""
