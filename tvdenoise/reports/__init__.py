"""Pictures for people to look at, which both a run and the explorations make: stretched samples, and plots."""
