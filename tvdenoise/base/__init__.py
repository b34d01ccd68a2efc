"""What everything else builds on: the checked settings, cores and memory, and text that is safe to show."""
