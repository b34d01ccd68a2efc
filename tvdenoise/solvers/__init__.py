"""The problem and its gap, the driver, and one file a method."""
